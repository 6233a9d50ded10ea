"""IPOPT's two nonlinear programs, and one call of either. IPOPT runs in this process, through CasADi.

Both programs work on one span. Their unknowns are the scaled steps z from a start,

    x = start + scale * z

and their equations are F(z) = row_scale * f(x). The scales are those of a linearisation at the start, so IPOPT's own
scaling is switched off.

Reconciliation, with e = (y - h(x)) / sigma and R the sensors' correlation matrix:

    minimise    eᵀ R⁻¹ e + ε |z of the unobservable variables|²
    subject to  F(z) = 0  for the independent equations, and the bounds

Feasibility, which ignores the readings, and in which the unknowns m take up what the equations miss:

    minimise    |m|² / √ε + √ε |z|²
    subject to  F(z) = m  for all equations that hold, and the bounds

Building a program is slow, so each is built once. Starts, scales, readings and sigmas are its parameters. A missing
reading has the weight 0, and an equation that is left out has infinite bounds.
"""

import logging
import math
import threading
from functools import cached_property
from typing import Any, NamedTuple

import casadi
import numpy as np

from ..arrays import Flags, Floats
from ..linalg.kkt import Linearisation
from .problem import CompiledProblem, SpanData
from .symbolic import GENERAL

_log = logging.getLogger(__name__)

OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "error_on_fail": False,  # a failure is read from the status
    "calc_lam_p": False,  # this and the next save building derivatives that nothing uses
    "no_nlp_grad": True,
    "inputs_check": False,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",  # no banner
        "tol": 1e-10,  # tight, so that a variable at a bound ends near enough to it to be recognised
        "max_iter": 300,  # a start that needs more is a poor one, and another start is the better use of the time
        "nlp_scaling_method": "none",
        "option_file_name": "",  # else an ipopt.opt in the working folder would change the answers
    },
}

# The ε above. A faint attraction to the start keeps what no reading fixes from moving off under the barrier.
_REGULARISATION = 1e-8

_SUCCESSES = (
    "Solve_Succeeded",
    "Solved_To_Acceptable_Level",
    "Feasible_Point_Found",  # for a square problem
)
# These say nothing about the span. CasADi catches Ctrl-C inside IPOPT and reports it as a status, which would pass
# for a poor start.
_EXCEPTION_BY_STATUS: dict[str, type[BaseException]] = {
    "NonIpopt_Exception_Thrown": KeyboardInterrupt,
    "User_Requested_Stop": KeyboardInterrupt,
    "Insufficient_Memory": MemoryError,
    "Invalid_Option": RuntimeError,
}

_MUMPS_LOCK = threading.Lock()  # MUMPS, IPOPT's linear solver, keeps global state


class IpoptResult(NamedTuple):
    """Where one call of IPOPT ended."""

    x: Floats  # (1, variables): within the bounds, but it may hold NaN after a failure
    succeeded: bool  # IPOPT reported success, and x is finite


class _ScaledModel(NamedTuple):
    """The symbols that both programs share."""

    z: casadi.SX
    x: casadi.SX
    residual: casadi.SX  # F(z)
    parameters: list[casadi.SX]  # start, scale and row_scale


class Ipopt:
    """The two programs of one problem. Each is built when it is first needed.

    Parameters
    ----------
    problem : CompiledProblem
        The flowsheet's equations and sensors.
    """

    def __init__(self, problem: CompiledProblem) -> None:
        self._problem = problem

    def reconcile(self, data: SpanData, start: Floats, linear: Linearisation) -> IpoptResult:
        """Find a local optimum of one span, within its bounds.

        Parameters
        ----------
        data : SpanData
            One span.
        start : ndarray of shape (1, variables)
            The initial values.
        linear : Linearisation
            The linear problem at `start`. It gives the scales, the independent equations and what is unobservable.

        Returns
        -------
        IpoptResult
            The point, not yet checked.
        """
        problem = self._problem
        regularisation = np.where(linear.unobservable[:, : problem.size], _REGULARISATION, 0.0)
        readings = np.where(data.present, data.readings, 0.0)
        weights = np.where(data.present, 1.0 / data.sigma, 0.0)
        parameters = [regularisation, readings, weights, *problem.precisions(data.present)]
        equations = linear.rows[0, problem.balances]
        return self._run("reconciliation", self._reconciliation_program, data, start, linear, equations, parameters)

    def minimise_infeasibility(self, data: SpanData, start: Floats, linear: Linearisation) -> IpoptResult:
        """Find a point that comes closest to meeting one span's equations, whatever the readings say.

        Parameters
        ----------
        data : SpanData
            One span.
        start : ndarray of shape (1, variables)
            The initial values.
        linear : Linearisation
            Gives the scales.

        Returns
        -------
        IpoptResult
            Success does not mean that the equations are met.
        """
        return self._run("feasibility", self._feasibility_program, data, start, linear, data.rows[0], [])

    def _run(
        self,
        purpose: str,
        program: Any,
        data: SpanData,
        start: Floats,
        linear: Linearisation,
        equations: Flags,
        further_parameters: list[Floats],
    ) -> IpoptResult:
        """Call IPOPT once, with the flagged equations as its constraints. `purpose` is for the log."""
        problem = self._problem
        scale = np.where(data.free, linear.column_scale[:, : problem.size], 1.0)
        parameters = [start, scale, linear.row_scale[:, problem.balances], *further_parameters]
        miss_limit = np.full(program.nnz_in("x0") - problem.size, np.inf)  # of m, which has no bounds
        residual_limit = np.where(equations, 0.0, np.inf)
        with _MUMPS_LOCK:
            answer = program(
                x0=0.0,
                p=np.concatenate([parameter.ravel() for parameter in parameters]),
                lbx=np.append((data.lower - start) / scale, -miss_limit),
                ubx=np.append((data.upper - start) / scale, miss_limit),
                lbg=-residual_limit,
                ubg=residual_limit,
            )
            statistics = program.stats()
        status = statistics["return_status"]
        iterations = statistics.get("iter_count")
        _log.debug(
            "Span %s: IPOPT (%s) ended with %s after %s iterations.", data.log_name(), purpose, status, iterations
        )
        if status in _EXCEPTION_BY_STATUS:
            raise _EXCEPTION_BY_STATUS[status](f"IPOPT stopped with {status}")

        z = answer["x"].full()[: problem.size, 0]
        x = start + scale * z
        succeeded = status in _SUCCESSES and bool(np.isfinite(x).all())
        return IpoptResult(x.clip(data.lower, data.upper), succeeded)

    @cached_property
    def _reconciliation_program(self) -> Any:
        """The first program. Its parameters after the shared ones are in the order in which `reconcile` gives them."""
        problem = self._problem
        model = _scaled_model(problem)
        regularisation = casadi.SX.sym("regularisation", problem.size)
        readings = casadi.SX.sym("readings", len(problem.sensor_column))
        weights = casadi.SX.sym("weights", len(problem.sensor_column))
        parameters = [*model.parameters, regularisation, readings, weights]

        errors = weights * (readings - _predicted_if_present(problem, model.x, weights))
        weighted = casadi.SX(errors)
        for group in problem.correlated:
            sensors = group.sensors.tolist()
            precision = casadi.SX.sym("precision", len(sensors), len(sensors))
            weighted[sensors] = precision @ errors[sensors]
            parameters.append(casadi.vec(precision))
        objective = casadi.dot(errors, weighted) + casadi.dot(regularisation, model.z**2)
        return _program(model.z, parameters, objective, model.residual)

    @cached_property
    def _feasibility_program(self) -> Any:
        """The second program. Its unknowns are z, then m."""
        model = _scaled_model(self._problem)
        miss = casadi.SX.sym("miss", model.residual.numel())
        weight = math.sqrt(_REGULARISATION)
        objective = casadi.sumsqr(miss) / weight + weight * casadi.sumsqr(model.z)
        return _program(casadi.vertcat(model.z, miss), model.parameters, objective, model.residual - miss)


def _scaled_model(problem: CompiledProblem) -> _ScaledModel:
    """Write the equations in the scaled steps z."""
    z = casadi.SX.sym("z", problem.size)
    start = casadi.SX.sym("start", problem.size)
    scale = casadi.SX.sym("scale", problem.size)
    row_scale = casadi.SX.sym("row_scale", len(problem.equations))
    x = start + scale * z
    residual, _ = problem.model(x)
    return _ScaledModel(z=z, x=x, residual=row_scale * residual, parameters=[start, scale, row_scale])


def _predicted_if_present(problem: CompiledProblem, x: casadi.SX, weights: casadi.SX) -> casadi.SX:
    """Return what the sensors should read, in a form that is defined for every sensor without a reading.

    A zero weight does not silence a NaN. So a sensor that may be undefined is cut off on both sides: its inputs
    become 1, for the derivatives' sake, and its result 0.
    """
    variables = casadi.SX.sym("x", problem.size)
    _, predicted = problem.model(variables)
    for sensor in np.flatnonzero(problem.degree[problem.sensors] == GENERAL).tolist():
        is_present = weights[sensor] > 0
        inputs = casadi.vcat(casadi.symvar(predicted[sensor]))
        with_safe_inputs = casadi.substitute(predicted[sensor], inputs, casadi.if_else(is_present, inputs, 1.0))
        predicted[sensor] = casadi.if_else(is_present, with_safe_inputs, 0.0)
    function = casadi.Function("predicted", [variables, weights], [predicted])
    return function(x, weights)


def _program(unknowns: casadi.SX, parameters: list[casadi.SX], objective: casadi.SX, constraints: casadi.SX) -> Any:
    """Build a nonlinear program with its derivatives, as a CasADi function that calls IPOPT."""
    program = {
        "x": unknowns,
        "p": casadi.vcat(parameters),
        "f": casadi.densify(objective),
        "g": casadi.densify(constraints),
    }
    return casadi.nlpsol("recon", "ipopt", program, OPTIONS)
