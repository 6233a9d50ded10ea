"""A model compiled once: readings, weights and stream switches only change the numbers fed to it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import casadi
import numpy as np
from scipy import sparse

from ..arrays import Flags, Floats, Indices, Objects, PerSpan, SparsityPattern, seeded_uniform
from ..linalg.kkt import KKTSystem
from ..model.instruments import correlated_groups
from ..model.registry import EquationInfo
from .symbolic import LINEAR

# The relative nudge that shows how the Jacobian drifts with the point.
_NUDGE = 1e-7


@dataclass
class SpanData(PerSpan):
    """What one span asks of the problem, in the flowsheet's units."""

    readings: Floats  # NaN where a sensor takes no part
    sigma: Floats
    lower: Floats  # equal bounds fix a variable
    upper: Floats
    rows: Flags  # the equations that hold
    id: Objects  # the span's name, for the log; None for a point that is no span

    @property
    def present(self) -> Flags:
        present: Flags = ~np.isnan(self.readings)
        return present

    @property
    def free(self) -> Flags:
        free: Flags = self.lower < self.upper
        return free

    def with_fixed(self, held: Flags, x: Floats) -> "SpanData":
        return replace(self, lower=np.where(held, x, self.lower), upper=np.where(held, x, self.upper))

    def without_readings(self, sensors: Flags | bool) -> "SpanData":
        return replace(self, readings=np.where(sensors, np.nan, self.readings))


@dataclass
class Evaluation(PerSpan):
    """The model's functions at `x`."""

    x: Floats
    residual: Floats
    predicted: Floats  # what each sensor should read
    kpis: Floats
    inflow: Floats  # the left side of each conservation balance, else 0
    jacobian: Floats  # the entries of `Problem.pattern`


@dataclass(frozen=True)
class CompiledProblem:
    """Variables are the named ones, then a slack for each inequality, so that all rows are equalities.

    `pattern` has the layout that `analysis.linear` describes; its outputs are the KPIs, then the sensors
    that measure an expression.
    """

    names: list[str]
    lower: Floats
    upper: Floats
    guess: Floats
    typical: Floats
    family: Indices
    is_flow: Flags
    equations: list[EquationInfo]
    slack_row: Indices
    degree: Indices  # of each equation, then of each sensor's expression
    sensor_column: Indices  # the variable or output that each sensor reads
    correlation: sparse.coo_array
    kpis: list[str]
    pattern: SparsityPattern
    model: Any  # CasADi: x -> residual, predicted
    linearised: Any  # CasADi: x -> all of Point but x, in one vector

    @property
    def size(self) -> int:
        return len(self.lower)

    @property
    def balances(self) -> slice:
        return slice(0, len(self.equations))

    @property
    def sensors(self) -> slice:
        return slice(len(self.equations), len(self.equations) + len(self.sensor_column))

    @property
    def balance_entries(self) -> int:
        return int(self.pattern.indptr[self.balances.stop])

    @cached_property
    def is_linear(self) -> bool:
        return bool(self.degree.max(initial=0) <= LINEAR)

    @cached_property
    def implied(self) -> Flags:
        return np.array([row.implied for row in self.equations], bool)

    @cached_property
    def direct(self) -> Indices:
        """The sensors that read one variable."""
        return np.flatnonzero(self.sensor_column < self.size)

    @cached_property
    def system(self) -> KKTSystem:
        return KKTSystem(self.pattern, self.balances, self.sensors, self.correlation)

    @cached_property
    def correlated(self) -> list[tuple[Indices, Floats]]:
        """Each group of correlated sensors, with its correlation matrix."""
        by_row = self.correlation.tocsr()
        return [(group, by_row[group][:, group].toarray()) for group in correlated_groups(self.correlation)]

    @cached_property
    def _nudge(self) -> Floats:
        return 1.0 + _NUDGE * seeded_uniform(self.size, seed=1)

    def evaluate(self, x: Floats) -> Evaluation:
        results, sensors = _call_per_span(self.linearised, x), self.sensors
        kpis, inflow = sensors.stop + len(self.kpis), sensors.stop + len(self.kpis) + len(self.equations)
        parts = (self.balances, sensors, slice(sensors.stop, kpis), slice(kpis, inflow), slice(inflow, None))
        return Evaluation(x, *(results[:, part] for part in parts))

    def jacobian_sensitivity(self, point: Evaluation) -> Floats:
        """How each Jacobian entry responds to a relative change of x: large beside it if it is a cancellation."""
        if not len(point) or (self.is_linear and not self.kpis):
            return np.zeros(point.jacobian.shape)
        change = (self.evaluate(point.x * self._nudge).jacobian - point.jacobian) / _NUDGE
        return np.where(np.isfinite(change), change, 0.0)

    def precisions(self, present: Flags) -> list[Floats]:
        """For each correlated group, its inverse correlation in each span, among the sensors present."""
        inverses = []
        for group, correlation in self.correlated:
            both = present[:, group, None] & present[:, None, group]
            inverses.append(np.linalg.inv(np.where(both, correlation, np.eye(len(group)))) * both)
        return inverses

    def objective(self, data: SpanData, predicted: Floats) -> Floats:
        """The sum of squared standardised adjustments."""
        errors = np.where(data.present, (data.readings - predicted) / data.sigma, 0.0)
        weighted = errors.copy()
        for (group, _), inverse in zip(self.correlated, self.precisions(data.present), strict=True):
            weighted[:, group] = np.einsum("sij,sj->si", inverse, errors[:, group])
        total: Floats = np.einsum("si,si->s", errors, weighted)
        return total


def _call_per_span(function: casadi.Function, x: Floats) -> Floats:
    """Through CasADi's raw buffers: its ordinary call costs far more than a small plant's arithmetic."""
    results = np.empty((len(x), function.nnz_out(0)))
    argument, result = np.empty(x.shape[1]), np.empty(results.shape[1])
    if result.size:
        buffer, call = function.buffer()
        buffer.set_arg(0, argument.data)
        buffer.set_res(0, result.data)
        # Memory views copy a short row faster than NumPy does.
        points, rows, into, out = (
            np.ascontiguousarray(x, float).ravel().data,
            results.ravel().data,
            argument.data,
            result.data,
        )
        width, length = argument.size, result.size
        for span in range(len(x)):
            into[:] = points[span * width : (span + 1) * width]
            call()
            rows[span * length : (span + 1) * length] = out
    return results


def inside(x: Floats, data: SpanData, reach: Floats, share: Floats | float) -> Floats:
    """Moves values on or past a bound inwards, by `share` of `reach` or of the gap between the bounds."""
    margin = share * np.minimum(reach, data.upper - data.lower)
    x = np.where(x <= data.lower, data.lower + margin, x)
    return np.where(x >= data.upper, data.upper - margin, x)
