"""The linear programme that bounds the cost: sensors may be partly on, and cuts stand for the targets.

With q the share by which each sensor is on, and c the costs,

    minimise c·q   subject to   A q ≥ b   and   lower ≤ q ≤ upper

The first rows of A say that at most one sensor of an upgrade group is on, and at least one if it is required.
The others come from `cuts`. A node of the branch and bound sets `lower` and `upper`.

The bound is not the solver's optimum but follows from its multipliers y ≥ 0. With the reduced costs
d = c - Aᵀy, every q that meets the rows costs at least

    b·y + Σ min(d_i lower_i, d_i upper_i)

That holds for any y ≥ 0, so the bound does not rest on the solver's tolerances.
"""

from collections.abc import Iterable
from typing import NamedTuple

import highspy
import numpy as np

from ...arrays import Flags, Floats
from ..network.design_space import DesignSpace

# Each cut is loosened by this, which keeps it valid despite rounding.
_CUT_SLACK = 1e-7
# Smaller coefficients are rounded up to this. The solver would drop them, which would make the cut invalid.
_MIN_COEFFICIENT = 1e-7
# A cut is added only if the solution misses it by this much. A weaker one would hardly raise the bound.
_MIN_VIOLATION = 1e-3
# Inactive cuts slow every solve. They are dropped once there are two cuts for each sensor, and this many more.
_EXTRA_CUTS_KEPT = 50
# A cut that was active within this many solves is always kept, since the next nodes are likely to need it.
_RECENT_SOLVES = 3


class RelaxedSolution(NamedTuple):
    """The solution of the linear programme at one node."""

    shares: Floats  # (sensors,): how far each sensor is on, from 0 to 1
    bound: float  # no design of the node that meets the targets costs less
    reduced_costs: Floats  # (sensors,): the bound rises by |d| if a sensor with d > 0 is on, or one with d < 0 off


class LinearRelaxation:
    """The linear programme, which keeps its cuts and the solver's basis from node to node.

    Parameters
    ----------
    space : DesignSpace
        The costs and the upgrade groups.
    """

    def __init__(self, space: DesignSpace) -> None:
        sensor_count = len(space.cost)
        self._space = space
        self._columns = np.arange(sensor_count, dtype=np.int32)
        # The solver's tolerances are absolute, so it gets costs of order one.
        self._cost_scale = float(space.cost[space.cost > 0].mean()) if space.cost.any() else 1.0

        self._rows = np.zeros((0, sensor_count))  # A, (rows, sensors)
        self._right_sides = np.zeros(0)  # b, (rows,)
        self._solves_inactive = np.zeros(0, np.int64)  # (rows,): solves since the multiplier was last positive

        self._solver = highspy.Highs()
        self._solver.setOptionValue("output_flag", False)
        self._solver.setOptionValue("presolve", "off")
        self._solver.setOptionValue("parallel", "off")
        self._solver.addVars(sensor_count, np.zeros(sensor_count), np.ones(sensor_count))
        self._solver.changeColsCost(sensor_count, self._columns, space.cost / self._cost_scale)

        for group, required in zip(space.upgrade_groups, space.group_required, strict=True):
            members = np.isin(self._columns, group).astype(float)
            self._add_row(-members, -1.0)
            self._add_row(members, float(required))
        self._group_row_count = len(self._right_sides)

    def add_violated_cuts(self, cuts: Iterable[Floats], shares: Floats) -> int:
        """Add those cuts that exclude a solution.

        Parameters
        ----------
        cuts : iterable of ndarray of shape (sensors,)
            Each stands for the inequality `cut @ design >= 1`.
        shares : ndarray of shape (sensors,)
            The solution to exclude.

        Returns
        -------
        int
            How many cuts were added.
        """
        added = 0
        for cut in cuts:
            needed_from_optional = 1.0 - _CUT_SLACK - cut[self._space.fixed].sum()
            if needed_from_optional > _CUT_SLACK:
                # No sensor can give more than all that is needed, so a coefficient is at most 1.
                coefficients = np.clip(cut / needed_from_optional, _MIN_COEFFICIENT, 1.0)
                row = np.where(self._space.optional & (cut > 0), coefficients, 0.0)
                if row @ shares < 1 - _MIN_VIOLATION:
                    self._add_row(row, 1.0)
                    added += 1
        return added

    def solve(self, on: Flags, available: Flags) -> RelaxedSolution | None:
        """Solve the linear programme of one node.

        Parameters
        ----------
        on : ndarray of bool of shape (sensors,)
            The sensors that must be on.
        available : ndarray of bool of shape (sensors,)
            The sensors that may be on.

        Returns
        -------
        RelaxedSolution or None
            None if no design between the two meets the cuts. If the solver fails, each undecided sensor is half
            on, and the bound is the cost of the sensors that must be on.
        """
        self._drop_inactive_cuts()
        lower = on.astype(float)
        upper = available.astype(float)
        self._solver.changeColsBounds(len(on), self._columns, lower, upper)
        self._solver.run()
        status = self._solver.getModelStatus()
        if status == highspy.HighsModelStatus.kInfeasible:
            return None

        if status == highspy.HighsModelStatus.kOptimal:
            solution = self._solver.getSolution()
            shares = np.clip(solution.col_value, lower, upper)
            multipliers = np.maximum(solution.row_dual, 0.0) * self._cost_scale
        else:
            shares = (lower + upper) / 2
            multipliers = np.zeros(len(self._right_sides))
        self._solves_inactive = np.where(multipliers > 0, 0, self._solves_inactive + 1)

        reduced_costs = self._space.cost - multipliers @ self._rows
        bound = multipliers @ self._right_sides + np.minimum(reduced_costs * lower, reduced_costs * upper).sum()
        return RelaxedSolution(shares=shares, bound=bound, reduced_costs=reduced_costs)

    def _add_row(self, row: Floats, right_side: float) -> None:
        """Add the inequality `row @ shares >= right_side`, here and in the solver."""
        columns = self._columns[row != 0]
        self._solver.addRow(right_side, highspy.kHighsInf, len(columns), columns, row[columns])
        self._rows = np.vstack([self._rows, row])
        self._right_sides = np.append(self._right_sides, right_side)
        self._solves_inactive = np.append(self._solves_inactive, 0)

    def _drop_inactive_cuts(self) -> None:
        """If there are too many cuts, drop about the half that has been inactive for longest."""
        first_cut = self._group_row_count
        cut_count = len(self._right_sides) - first_cut
        if cut_count <= _EXTRA_CUTS_KEPT + 2 * len(self._columns):
            return

        median_inactive = np.median(self._solves_inactive[first_cut:])
        dropped = self._solves_inactive > max(_RECENT_SOLVES, median_inactive - 1)
        dropped[:first_cut] = False
        self._solver.deleteRows(int(dropped.sum()), np.flatnonzero(dropped).astype(np.int32))
        self._rows = self._rows[~dropped]
        self._right_sides = self._right_sides[~dropped]
        self._solves_inactive = self._solves_inactive[~dropped]
