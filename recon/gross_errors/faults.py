"""The faults that a flowsheet could have, and how assuming them changes a span's data.

Assuming a fault leaves out one row of the problem: a reading, or the equation "this unit does not leak".
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import Flags, Floats, Indices
from ..errors import InputError, listing
from ..model.instruments import Instruments
from ..model.registry import NO_LEAK
from ..solve.problem import CompiledProblem, SpanData
from .evidence import PRIOR_LOG_ODDS

# The scale of a leak, as a share of its unit's throughput. It is about a flow meter's sigma, so that one prior of
# sizes serves both biases and leaks.
_LEAK_SCALE_SHARE = 0.01


@dataclass(frozen=True)
class Faults:
    """All possible faults of a flowsheet: a bias of each sensor, then a leak of each unit that is allowed one."""

    problem: CompiledProblem
    names: list[str]  # the sensors' tags, then the units' names
    log_odds: Floats  # (faults,): of each fault, before the data are seen
    leak_rows: Indices  # (leaks,): the equations that say "this unit does not leak"

    @classmethod
    def of(cls, problem: CompiledProblem, instruments: Instruments) -> Self:
        """List the possible faults of a flowsheet.

        Parameters
        ----------
        problem : CompiledProblem
            The flowsheet's equations.
        instruments : Instruments
            Its sensors.

        Returns
        -------
        Faults

        Raises
        ------
        InputError
            If a sensor has the name of a unit that may leak, since results name a fault by that alone.
        """
        leak_rows = np.flatnonzero([row.detail == NO_LEAK for row in problem.equations])
        units = [problem.equations[row].name for row in leak_rows]
        shared_names = set(units).intersection(instruments.tags)
        if shared_names:
            raise InputError(
                f"{listing(sorted(shared_names))}: a unit that may leak and a sensor share it. Rename one."
            )
        sensor_log_odds = np.log((1 - instruments.reliability) / instruments.reliability)
        stated_log_odds = np.append(sensor_log_odds, np.full(len(units), np.nan))
        return cls(
            problem=problem,
            names=instruments.tags + units,
            log_odds=np.nan_to_num(stated_log_odds, nan=PRIOR_LOG_ODDS),
            leak_rows=leak_rows,
        )

    @property
    def sensor_count(self) -> int:
        """The number of sensors, which is also the number of the first leak."""
        return len(self.problem.sensor_column)

    @property
    def biases(self) -> slice:
        """The part of an array by fault that is about the sensors."""
        return slice(0, self.sensor_count)

    @property
    def leaks(self) -> slice:
        """The part of an array by fault that is about the leaks."""
        return slice(self.sensor_count, None)

    @cached_property
    def rows(self) -> Indices:
        """The row of the Jacobian that each fault leaves out."""
        sensor_rows = self.problem.sensors.start + np.arange(self.sensor_count)
        return np.concatenate([sensor_rows, self.leak_rows])

    @cached_property
    def columns(self) -> Indices:
        """The column of the Jacobian that each fault is about: what the sensor measures, or the unit's leak."""
        pattern = self.problem.pattern
        leak_columns = pattern.columns[pattern.indptr[self.leak_rows]]  # the only entry in each of those rows
        return np.concatenate([self.problem.sensor_column, leak_columns])

    def scales(self, data: SpanData, typical: Floats) -> Floats:
        """Return the scale in which each fault's size is counted in one span.

        Parameters
        ----------
        data : SpanData
            One span.
        typical : ndarray of shape (1, variables)
            Each variable's magnitude. That of a leak is its unit's throughput.

        Returns
        -------
        ndarray of shape (faults,)
            In the flowsheet's units of measure.
        """
        throughput = typical[0, self.columns[self.leaks]]
        return np.concatenate([data.sigma[0], _LEAK_SCALE_SHARE * throughput])

    def with_faults_assumed(self, data: SpanData, is_assumed: Flags) -> SpanData:
        """Return one span's data once for each set of faults, with the rows of those faults left out.

        Parameters
        ----------
        data : SpanData
            One span.
        is_assumed : ndarray of bool, of shape (sets, faults)
            The faults of each set.

        Returns
        -------
        SpanData
            With one span for each set.
        """
        copies = data[[0] * len(is_assumed)]
        copies = copies.without_readings(is_assumed[:, self.biases])
        copies.rows[:, self.leak_rows] &= ~is_assumed[:, self.leaks]
        return copies

    def with_sizes_known(self, data: SpanData, sizes: Floats) -> SpanData:
        """Return one span's data with each bias taken off its reading, and each leak fixed at its size.

        Parameters
        ----------
        data : SpanData
            One span.
        sizes : ndarray of shape (faults,)
            In the flowsheet's units of measure.

        Returns
        -------
        SpanData
        """
        leak_columns = self.columns[self.leaks]
        lower = data.lower.copy()
        upper = data.upper.copy()
        lower[0, leak_columns] = sizes[self.leaks]
        upper[0, leak_columns] = sizes[self.leaks]
        rows = data.rows.copy()
        rows[0, self.leak_rows] = False
        return replace(data, readings=data.readings - sizes[self.biases], lower=lower, upper=upper, rows=rows)

    def with_absent_leaks_fixed(self, data: SpanData) -> SpanData:
        """Return the data with each leak that is not assumed fixed at zero by its bounds.

        Its equation makes it zero already, but only a fixed variable counts as known before a solve.

        Parameters
        ----------
        data : SpanData
            Any number of spans.

        Returns
        -------
        SpanData
        """
        is_absent = np.zeros(data.lower.shape, bool)
        is_absent[:, self.columns[self.leaks]] = data.rows[:, self.leak_rows]
        return data.with_fixed(is_absent, np.zeros(is_absent.shape))
