"""Closes a plant's material balances roughly, by moving the initial values that have no reading.

Borrowed flows and fractions can be far from any balance, above all in recycles. Gauss-Newton steps on the unmeasured
variables bring them near one. The steps are taken in two ways, since each loses its way where the other does not:

1. In the fractions w themselves. Set consistencies and shared headers are linear in fractions, which suits a plant
   full of dilution loops.
2. In the component flows F w. Balances, splits and reactions are linear in those, which suits a recycle that starts
   far off. The linear problem predicts the component flow F w + w dF + F dw. The fraction that gives this at the flow
   F + dF is w + dw F / (F + dF), so each fraction's step is multiplied by F / (F + dF).

The second way is tried for the spans that the first leaves unfinished. The point with the least *misfit*, which is
the mean relative residual of the equations, is kept.

The states (temperatures, pressures and properties) stay fixed meanwhile, and the energy balances are left out.
Otherwise a wild first step in some fraction would reach the flows through the volume meters, and throw a gas onto its
liquid root.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Indices, all_per_span
from ...model.plant import Plant
from ..linearisation import linearise, newton_step, relative_residuals
from ..problem import CompiledProblem, SpanData
from .assignments import AssignedEquations, Assignment

# Kinds of variables.
_THERMAL_PROPERTIES = ("enthalpy", "compressibility")
_PROPERTIES = ("density", *_THERMAL_PROPERTIES)
_STATES = ("temperature", "pressure", *_PROPERTIES)

# Steps that have not closed the balances by then are unlikely to.
_MAX_STEPS = 8
# From a misfit this small, the solver's own steps converge.
_BALANCED = 1e-3
# Readings that disagree leave a misfit that no step removes. So this larger one is enough, once no variable moves by
# more than the next share of its size.
_NEARLY_BALANCED = 2e-2
_AT_REST = 0.05
# In that test a variable counts as at least this share of its typical value, or one near zero would never rest.
MIN_MAGNITUDE = 1e-3
# A step leaves at least this share of a variable's distance to its bound, where the rank would be special.
_LEFT_TO_BOUND = 0.05


class _Attempt(NamedTuple):
    """The result of stepping in one of the two ways."""

    x: Floats  # (spans, variables): the best point on the way
    misfit: Floats  # (spans,): at that point
    is_finished: Flags  # (spans,): it is as good as the readings allow


class Balancer:
    """Closes the material balances of one plant's initial values.

    Parameters
    ----------
    problem : CompiledProblem
        The plant's compiled equations and sensors.
    plant : Plant
        Says what kind each variable is, and of which stream.
    definitions : list of Assignment
        The equations that define a variable.

    Attributes
    ----------
    fractions : ndarray of int
        The columns of all streams' fractions.
    is_state : ndarray of shape (variables,)
        Whether it is a stream's temperature, pressure or property.
    """

    def __init__(self, problem: CompiledProblem, plant: Plant, definitions: list[Assignment]) -> None:
        self._problem = problem
        column_of = {name: column for column, name in enumerate(problem.names)}
        fractions = [quantity for quantity in plant.quantities.values() if quantity.kind == "fraction"]
        self.fractions: Indices = np.array([column_of[fraction.name] for fraction in fractions], np.int64)
        self._flow_of_fraction = np.array([column_of[f"{fraction.stream}.flow"] for fraction in fractions], np.int64)

        # A slack, or a variable that an extension added, has no kind.
        kinds = [plant.quantities[name].kind if name in plant.quantities else "" for name in problem.names]
        kinds += [""] * len(problem.slack_row)
        self.is_state = np.isin(kinds, _STATES)
        property_definitions = [definition for definition in definitions if kinds[definition.column] in _PROPERTIES]
        self._properties = AssignedEquations(problem, property_definitions)
        thermal_columns = np.flatnonzero(np.isin(kinds, _THERMAL_PROPERTIES))
        self._property_is_thermal = np.isin(self._properties.columns, thermal_columns)

        defines_property = np.isin(np.arange(len(problem.equations)), self._properties.rows)
        holds_thermal_property = problem.pattern.matrix()[problem.balances][:, thermal_columns].sum(axis=1) > 0
        self._equation_is_left_out = defines_property | holds_thermal_property

    def balance(self, data: SpanData, x: Floats, typical: Floats, unmeasured: Flags) -> Floats:
        """Move the unmeasured variables until the material balances nearly hold.

        Parameters
        ----------
        data : SpanData
            The spans.
        x : ndarray of shape (spans, variables)
            The initial values so far.
        typical : ndarray of shape (spans, variables)
            Each variable's magnitude.
        unmeasured : ndarray of shape (spans, variables)
            The variables that have neither a reading nor a fixed value.

        Returns
        -------
        ndarray of shape (spans, variables)
            The improved initial values.
        """
        data = self._material_balances(data, x, typical, unmeasured)
        first = self._take_steps(data, x, typical, unmeasured, in_component_flows=False)
        best = first.x
        rest = np.flatnonzero(~first.is_finished)
        if len(rest):
            second = self._take_steps(data[rest], x[rest], typical[rest], unmeasured[rest], in_component_flows=True)
            is_better = second.misfit < first.misfit[rest]
            best[rest[is_better]] = second.x[is_better]

        # The thermal properties start afresh. They came from borrowed fractions, which need not even sum to one.
        columns = self._properties.columns
        is_outdated = unmeasured[:, columns] & self._property_is_thermal
        best[:, columns] = np.where(is_outdated, self._problem.default_value[columns], best[:, columns])
        return self._properties.solve(best, is_outdated)

    def _material_balances(self, data: SpanData, x: Floats, typical: Floats, unmeasured: Flags) -> SpanData:
        """Return the spans with their states fixed, and without the properties' and the energy equations."""
        problem = self._problem
        fixed = np.tile(self.is_state, (len(x), 1))
        is_guessed = unmeasured & ~np.isnan(problem.guess)
        if is_guessed.any():  # where no reading has a say, a guess stands
            linear = linearise(problem, data, problem.evaluate(x), typical)
            fixed |= is_guessed & linear.unobservable[:, : problem.size]
        return replace(data.with_fixed(fixed, x), rows=data.rows & ~self._equation_is_left_out)

    def _take_steps(
        self, data: SpanData, x: Floats, typical: Floats, unmeasured: Flags, in_component_flows: bool
    ) -> _Attempt:
        """Step in one of the two ways, until every span is finished or the steps run out."""
        problem = self._problem
        best = x.copy()
        least_misfit = np.full(len(x), np.inf)
        unfinished = np.ones(len(x), bool)
        at_rest: Flags = np.zeros(len(x), bool)
        for steps_taken in range(_MAX_STEPS + 1):
            point = problem.evaluate(x)
            misfit = relative_residuals(problem, data, point, typical).mean(axis=1)
            is_better = unfinished & (misfit < least_misfit)
            best[is_better] = x[is_better]
            least_misfit[is_better] = misfit[is_better]
            is_good_enough = at_rest & (least_misfit < _NEARLY_BALANCED)
            unfinished &= (least_misfit > _BALANCED) & ~is_good_enough
            if steps_taken == _MAX_STEPS or not unfinished.any():
                break

            linear = linearise(problem, data, point, typical)
            step = np.nan_to_num(newton_step(problem, data, point, linear))
            if in_component_flows:
                step[:, self.fractions] *= self._flow_ratios(x, step)
            moved = np.where(unmeasured, _step_short_of_bounds(x, step, data), x)
            at_rest = all_per_span(np.abs(moved - x) <= _AT_REST * (np.abs(x) + MIN_MAGNITUDE * typical))
            x = moved
        return _Attempt(x=best, misfit=least_misfit, is_finished=~unfinished)

    def _flow_ratios(self, x: Floats, step: Floats) -> Floats:
        """Return F / (F + dF) for each fraction's stream, or 0 if that flow's step will be cut short."""
        before = x[:, self._flow_of_fraction]
        after = before + step[:, self._flow_of_fraction]
        return np.where(after > _LEFT_TO_BOUND * before, before / after, 0.0)


def _step_short_of_bounds(x: Floats, step: Floats, data: SpanData) -> Floats:
    """Return x + step, with each variable stopped a little before its bound."""
    floor = np.where(np.isfinite(data.lower), data.lower + _LEFT_TO_BOUND * (x - data.lower), data.lower)
    ceiling = np.where(np.isfinite(data.upper), data.upper - _LEFT_TO_BOUND * (data.upper - x), data.upper)
    return (x + step).clip(floor, ceiling)
