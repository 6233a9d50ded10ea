"""IPOPT, in process. Scales, readings and switches are parameters, so each program is built once."""

import threading
from functools import cached_property
from typing import Any, NamedTuple

import casadi
import numpy as np

from ..arrays import Floats
from ..linalg.kkt import Linearisation
from .problem import CompiledProblem, SpanData
from .symbolic import GENERAL

OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "error_on_fail": False,
    "calc_lam_p": False,
    "no_nlp_grad": True,
    "inputs_check": False,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "tol": 1e-10,
        "max_iter": 300,
        "nlp_scaling_method": "none",
        "option_file_name": "",  # else an ipopt.opt in the working folder would change the answers
    },
}
# A faint pull to the start keeps what no reading fixes from drifting off under the barrier.
_ANCHOR = 1e-8
_CONVERGED = ("Solve_Succeeded", "Solved_To_Acceptable_Level", "Feasible_Point_Found")  # the last if it is square
# CasADi catches Ctrl-C inside IPOPT and reports it as a status, which would pass for a poor start.
_NOT_ABOUT_THE_SPAN: dict[str, type[BaseException]] = {
    "NonIpopt_Exception_Thrown": KeyboardInterrupt,
    "User_Requested_Stop": KeyboardInterrupt,
    "Insufficient_Memory": MemoryError,
    "Invalid_Option": RuntimeError,
}
_MUMPS = threading.Lock()  # it keeps global state


class Outcome(NamedTuple):
    x: Floats  # one span by variables
    succeeded: bool


class Ipopt:
    """Both programs work on one span, in the steps from `start` that a linearisation there has scaled."""

    def __init__(self, problem: CompiledProblem) -> None:
        self._problem = problem

    def reconcile(self, data: SpanData, start: Floats, linear: Linearisation) -> Outcome:
        problem, present = self._problem, data.present
        parameters = [
            np.where(linear.unobservable[:, : problem.size], _ANCHOR, 0.0),
            np.where(present, data.readings, 0.0),
            np.where(present, 1.0 / data.sigma, 0.0),
            *problem.precisions(present),
        ]
        slack = np.where(linear.rows[0, problem.balances], 0.0, np.inf)
        return self._run(self._reconciler, data, start, linear, parameters, slack)

    def approach(self, data: SpanData, start: Floats, linear: Linearisation) -> Outcome:
        """The point that comes closest to meeting the equations, whatever the readings say."""
        slack = np.where(data.rows[0], 0.0, np.inf)
        return self._run(self._approacher, data, start, linear, [], slack)

    def _run(
        self,
        solver: Any,
        data: SpanData,
        start: Floats,
        linear: Linearisation,
        rest: list[Floats],
        slack: Floats,
    ) -> Outcome:
        problem = self._problem
        scale = np.where(data.free, linear.column_scale[:, : problem.size], 1.0)
        parameters = [start, scale, linear.row_scale[:, problem.balances], *rest]
        unbounded = np.full(solver.nnz_in("x0") - problem.size, np.inf)
        with _MUMPS:
            found = solver(
                x0=0.0,
                p=np.concatenate([part.ravel() for part in parameters]),
                lbx=np.append((data.lower - start) / scale, -unbounded),
                ubx=np.append((data.upper - start) / scale, unbounded),
                lbg=-slack,
                ubg=slack,
            )
            status = solver.stats()["return_status"]
        if status in _NOT_ABOUT_THE_SPAN:
            raise _NOT_ABOUT_THE_SPAN[status](f"IPOPT stopped with {status}")
        succeeded = status in _CONVERGED
        x = start + scale * found["x"].full()[: problem.size, 0]
        return Outcome(x.clip(data.lower, data.upper), succeeded and bool(np.isfinite(x).all()))

    def _symbols(self) -> tuple[casadi.SX, casadi.SX, casadi.SX, list[casadi.SX]]:
        size = self._problem.size
        step, start, scale = (casadi.SX.sym(name, size) for name in ("step", "start", "scale"))
        row_scale = casadi.SX.sym("row_scale", len(self._problem.equations))
        x = start + scale * step
        return step, x, row_scale * self._problem.model(x)[0], [start, scale, row_scale]

    @cached_property
    def _reconciler(self) -> Any:
        problem = self._problem
        step, x, residual, parameters = self._symbols()
        anchor = casadi.SX.sym("anchor", problem.size)
        readings, weights = (casadi.SX.sym(name, len(problem.sensor_column)) for name in ("readings", "weights"))
        parameters += [anchor, readings, weights]
        errors = weights * (readings - self._predicted(x, weights))
        weighted = casadi.SX(errors)
        for group, _ in problem.correlated:
            precision = casadi.SX.sym("precision", len(group), len(group))
            weighted[group.tolist()] = precision @ errors[group.tolist()]
            parameters.append(casadi.vec(precision))
        objective = casadi.dot(errors, weighted) + casadi.dot(anchor, step**2)
        return _program(step, parameters, objective, residual)

    @cached_property
    def _approacher(self) -> Any:
        step, _, residual, parameters = self._symbols()
        miss = casadi.SX.sym("miss", residual.numel())
        objective = casadi.sumsqr(miss) / _ANCHOR**0.5 + _ANCHOR**0.5 * casadi.sumsqr(step)
        return _program(casadi.vertcat(step, miss), parameters, objective, residual - miss)

    def _predicted(self, x: casadi.SX, weights: casadi.SX) -> casadi.SX:
        """A zero weight does not silence a NaN, so a sensor that may be undefined is cut off on both sides."""
        problem = self._problem
        plain = casadi.SX.sym("x", problem.size)
        predicted = problem.model(plain)[1]
        for sensor in np.flatnonzero(problem.degree[problem.sensors] == GENERAL).tolist():
            present, inputs = weights[sensor] > 0, casadi.vcat(casadi.symvar(predicted[sensor]))
            gated = casadi.substitute(predicted[sensor], inputs, casadi.if_else(present, inputs, 1.0))
            predicted[sensor] = casadi.if_else(present, gated, 0.0)
        return casadi.Function("predicted", [plain, weights], [predicted])(x, weights)


def _program(x: casadi.SX, parameters: list[casadi.SX], objective: casadi.SX, residual: casadi.SX) -> Any:
    program = {
        "x": x,
        "p": casadi.vcat(parameters),
        "f": casadi.densify(objective),
        "g": casadi.densify(residual),
    }
    return casadi.nlpsol("recon", "ipopt", program, OPTIONS)
