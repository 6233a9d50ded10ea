"""A model that is compiled once, and the numbers that each span feeds to it.

Missing readings, other sigmas, closed streams and assumed faults change only a `SpanData`. None of them compiles
anything again.

With y for the readings, h(x) for what the sensors should read and R for their correlation matrix, the objective is

    eᵀ R⁻¹ e        where  e[i] = (y[i] - h[i](x)) / sigma[i]

over the sensors that have a reading.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy import sparse

from ..arrays import Flags, Floats, Indices, Objects, PerSpan, SparsityPattern, seeded_uniform
from ..linalg.kkt import KKTSystem
from ..model.correlations import correlated_groups
from ..model.registry import EquationInfo
from .symbolic import LINEAR

# Above this many variables each solve is slow, so restarts and the searches for faults try fewer.
LARGE_PLANT = 2000

NO_FAMILY = -1

# The relative step of the finite difference in `jacobian_sensitivity`. Near the root of the machine's precision,
# neither rounding nor curvature spoils it.
_DIFFERENCE_STEP = 1e-7


@dataclass
class SpanData(PerSpan):
    """What each span asks of the problem, in the flowsheet's units of measure."""

    readings: Floats  # (spans, sensors): NaN where a sensor takes no part
    sigma: Floats  # (spans, sensors)
    lower: Floats  # (spans, variables): equal bounds fix a variable
    upper: Floats  # (spans, variables)
    rows: Flags  # (spans, equations): the equations that hold
    id: Objects  # (spans,): the span's name, for the log; None for a point that is no span

    @property
    def present(self) -> Flags:
        """The sensors that take part, of shape (spans, sensors)."""
        present: Flags = ~np.isnan(self.readings)
        return present

    @property
    def free(self) -> Flags:
        """The variables that are not fixed, of shape (spans, variables)."""
        free: Flags = self.lower < self.upper
        return free

    def with_fixed(self, fixed: Flags, x: Floats) -> "SpanData":
        """Return the same spans with some variables fixed.

        Parameters
        ----------
        fixed : ndarray of shape (spans, variables)
            The variables to fix.
        x : ndarray of shape (spans, variables)
            Their values. The others are ignored.

        Returns
        -------
        SpanData
            It has its own bounds, and shares its other arrays with this one.
        """
        return replace(self, lower=np.where(fixed, x, self.lower), upper=np.where(fixed, x, self.upper))

    def without_readings(self, sensors: Flags | bool) -> "SpanData":
        """Return the same spans with some sensors taken out.

        Parameters
        ----------
        sensors : ndarray of shape (spans, sensors) or (sensors,), or True for all
            The sensors to take out.

        Returns
        -------
        SpanData
            It has its own readings, and shares its other arrays with this one.
        """
        return replace(self, readings=np.where(sensors, np.nan, self.readings))

    def log_name(self, span: int = 0) -> str:
        """Return what the log calls the span at that position: its id, or "(unnamed)"."""
        name = self.id[span]
        return "(unnamed)" if name is None else str(name)


@dataclass
class Evaluation(PerSpan):
    """The model's functions at a point. They are NaN or infinite where they are undefined."""

    x: Floats  # (spans, variables)
    residual: Floats  # (spans, equations): the left side minus the right
    predicted: Floats  # (spans, sensors): what each sensor should read
    kpis: Floats  # (spans, KPIs)
    inflow: Floats  # (spans, equations): the left side of each conservation balance, else 0
    jacobian: Floats  # (spans, entries): the values of `CompiledProblem.pattern`


class CorrelatedGroup(NamedTuple):
    """Two or more sensors whose errors are linked."""

    sensors: Indices  # (members,)
    correlation: Floats  # (members, members)


@dataclass(frozen=True)
class CompiledProblem:
    """A flowsheet's equations, sensors and KPIs, as functions that can be evaluated quickly.

    The variables are the named ones, then a slack for each inequality, so that all equations are equalities.

    Attributes
    ----------
    names : list of str
        The named variables.
    lower, upper : ndarray of shape (variables,)
        The flowsheet's bounds. They are equal for a fixed variable.
    guess : ndarray of shape (variables,)
        The user's guess or the fixed value, and NaN where there is neither.
    default_value : ndarray of shape (variables,)
        The value to start from when nothing else is known.
    family : ndarray of shape (variables,)
        A number that variables of like values share, such as all flows, or NO_FAMILY.
    is_flow : ndarray of shape (variables,)
        Whether it is a stream's flow.
    equations : list of EquationInfo
        What each equation means.
    slack_row : ndarray of shape (inequalities,)
        The equation of each slack.
    degree : ndarray of shape (equations + sensors,)
        The degree (see `symbolic`) of each equation, then of what each sensor measures.
    sensor_column : ndarray of shape (sensors,)
        The column of the variable or output that each sensor reads.
    correlation : coo_array of shape (sensors, sensors)
        The correlations of the sensors' errors, with ones on the diagonal.
    kpis : list of str
        The KPIs' names.
    pattern : SparsityPattern
        The Jacobian's pattern, which `compiler` draws. Its outputs are the KPIs, then the measured expressions.
    model : casadi.Function
        Maps x to the residuals and the predicted readings. IPOPT's programs are built from it.
    linearised : casadi.Function
        Maps x to the other fields of an `Evaluation`, in one vector.
    """

    names: list[str]
    lower: Floats
    upper: Floats
    guess: Floats
    default_value: Floats
    family: Indices
    is_flow: Flags
    equations: list[EquationInfo]
    slack_row: Indices
    degree: Indices
    sensor_column: Indices
    correlation: sparse.coo_array
    kpis: list[str]
    pattern: SparsityPattern
    model: Any
    linearised: Any

    @property
    def size(self) -> int:
        """The number of variables, with the slacks."""
        return len(self.lower)

    @property
    def balances(self) -> slice:
        """The Jacobian's rows that are equations."""
        return slice(0, len(self.equations))

    @property
    def sensors(self) -> slice:
        """The Jacobian's rows that are sensors."""
        return slice(len(self.equations), len(self.equations) + len(self.sensor_column))

    @property
    def balance_entries(self) -> int:
        """How many of the Jacobian's entries are in the equations' rows. They come first."""
        return int(self.pattern.indptr[self.balances.stop])

    @cached_property
    def is_linear(self) -> bool:
        """Whether all equations, and all that the sensors measure, are linear. The KPIs need not be."""
        return bool(self.degree.max(initial=0) <= LINEAR)

    @cached_property
    def implied(self) -> Flags:
        """The equations that are known to follow from the others, of shape (equations,). No step uses them."""
        return np.array([equation.implied for equation in self.equations], bool)

    @cached_property
    def direct(self) -> Indices:
        """The numbers of the sensors that read one variable."""
        return np.flatnonzero(self.sensor_column < self.size)

    @cached_property
    def system(self) -> KKTSystem:
        """The linear algebra for this pattern."""
        return KKTSystem(self.pattern, self.balances, self.sensors, self.correlation)

    @cached_property
    def correlated(self) -> list[CorrelatedGroup]:
        """Each group of correlated sensors, with its correlation matrix."""
        matrix = self.correlation.tocsr()
        groups = correlated_groups(self.correlation)
        return [CorrelatedGroup(sensors, matrix[sensors][:, sensors].toarray()) for sensors in groups]

    @cached_property
    def _perturbation(self) -> Floats:
        """Factors near 1 that move a point in one generic direction, of shape (variables,)."""
        return 1.0 + _DIFFERENCE_STEP * seeded_uniform(self.size, seed=1)

    def evaluate(self, x: Floats) -> Evaluation:
        """Evaluate the model's functions and their derivatives.

        Parameters
        ----------
        x : ndarray of shape (spans, variables)
            A point for each span.

        Returns
        -------
        Evaluation
            It holds `x` itself. Its other fields are views of one array.
        """
        results = _call_per_span(self.linearised, x)
        kpi_start = self.sensors.stop
        inflow_start = kpi_start + len(self.kpis)
        jacobian_start = inflow_start + len(self.equations)
        return Evaluation(
            x=x,
            residual=results[:, self.balances],
            predicted=results[:, self.sensors],
            kpis=results[:, kpi_start:inflow_start],
            inflow=results[:, inflow_start:jacobian_start],
            jacobian=results[:, jacobian_start:],
        )

    def jacobian_sensitivity(self, point: Evaluation) -> Floats:
        """Find how each entry of the Jacobian responds to a relative change of x.

        An entry that is tiny beside its sensitivity is a difference that has cancelled, such as that of two equal
        compositions. `recon.linalg.lu` counts it as zero.

        Parameters
        ----------
        point : Evaluation
            The model at x.

        Returns
        -------
        ndarray of shape (spans, entries)
            The derivative in one generic direction, in which each variable moves by up to its own size. It is 0
            where it is undefined.
        """
        jacobian_is_constant = self.is_linear and not self.kpis
        if not len(point) or jacobian_is_constant:
            return np.zeros(point.jacobian.shape)
        change = (self.evaluate(point.x * self._perturbation).jacobian - point.jacobian) / _DIFFERENCE_STEP
        return np.where(np.isfinite(change), change, 0.0)

    def precisions(self, present: Flags) -> list[Floats]:
        """Invert the correlation matrix of each correlated group, among the sensors that take part.

        Parameters
        ----------
        present : ndarray of shape (spans, sensors)
            The sensors that take part.

        Returns
        -------
        list of ndarray of shape (spans, members, members)
            One for each group in `correlated`. The rows and columns of absent sensors are zero.
        """
        inverses = []
        for sensors, correlation in self.correlated:
            both_present = present[:, sensors, None] & present[:, None, sensors]
            among_present = np.where(both_present, correlation, np.eye(len(sensors)))
            inverses.append(np.linalg.inv(among_present) * both_present)
        return inverses

    def objective(self, data: SpanData, predicted: Floats) -> Floats:
        """Compute the objective: the sum of squared standardised adjustments, with their correlations.

        Parameters
        ----------
        data : SpanData
            The readings and their sigmas.
        predicted : ndarray of shape (spans, sensors)
            What each sensor should read.

        Returns
        -------
        ndarray of shape (spans,)
            The objective of each span.
        """
        errors = np.where(data.present, (data.readings - predicted) / data.sigma, 0.0)
        weighted = errors.copy()
        for group, precision in zip(self.correlated, self.precisions(data.present), strict=True):
            weighted[:, group.sensors] = np.einsum("sij,sj->si", precision, errors[:, group.sensors])
        total: Floats = np.einsum("si,si->s", errors, weighted)
        return total


def _call_per_span(function: casadi.Function, x: Floats) -> Floats:
    """Call a function of one vector on each row of `x`, and return the results as rows.

    This goes through CasADi's raw buffers, since its ordinary call costs far more than a small plant's arithmetic.
    """
    width = x.shape[1]
    length = function.nnz_out(0)
    results = np.empty((len(x), length))
    if length == 0:
        return results

    # Memory views copy a short row faster than NumPy does.
    all_points = np.ascontiguousarray(x, float).ravel().data
    all_results = results.ravel().data
    argument = np.empty(width).data
    result = np.empty(length).data
    buffer, call = function.buffer()
    buffer.set_arg(0, argument)
    buffer.set_res(0, result)
    for span in range(len(x)):
        argument[:] = all_points[span * width : (span + 1) * width]
        call()
        all_results[span * length : (span + 1) * length] = result
    return results


def push_inside_bounds(x: Floats, data: SpanData, distance: Floats, share: Floats | float) -> Floats:
    """Move each value that is on or past a bound to a little inside it.

    Parameters
    ----------
    x : ndarray of shape (spans, variables)
        The values.
    data : SpanData
        The bounds.
    distance : ndarray of shape (spans, variables)
        A natural distance for each variable. Where the gap between its bounds is less, the gap is used.
    share : float or ndarray of shape (variables,)
        How far inside the bound a value is put, as a share of that distance.

    Returns
    -------
    ndarray of shape (spans, variables)
        The moved values, in a fresh array. A fixed variable gets its fixed value.
    """
    margin = share * np.minimum(distance, data.upper - data.lower)
    x = np.where(x <= data.lower, data.lower + margin, x)
    return np.where(x >= data.upper, data.upper - margin, x)
