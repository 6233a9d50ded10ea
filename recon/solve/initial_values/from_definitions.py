"""Start values for plants whose variables define each other, as temperature and pressure do an enthalpy."""

from dataclasses import replace
from hashlib import blake2b
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import Flags, Floats, Indices, all_per_span
from ...model.plant import Plant
from ..gauss_newton import linearise, newton_step, relative_residuals
from ..problem import CompiledProblem, SpanData
from .from_readings import Initialiser, Start

_REACH = 12  # units that a temperature or a pressure is carried through
_PASSES = 8
_SETTLED = 1e-2
_BALANCING_STEPS, _BALANCED = 8, 1e-3
_AT_REST, _NEARLY_BALANCED = 0.05, 2e-2  # readings that disagree leave a misfit that no step removes
_REMEMBERED = 1_000_000  # numbers
_PROPERTIES = ("density", "enthalpy", "compressibility")
_STATES = ("temperature", "pressure", *_PROPERTIES)
_RETREAT = 0.05  # of the way to a bound, which is left where a step would cross it


class _Steps(NamedTuple):
    """Equations, the variable that each is solved for, and its entry in the Jacobian."""

    rows: Indices
    columns: Indices
    entries: Indices


class DefinitionInitialiser(Initialiser):
    def __init__(self, problem: CompiledProblem, plant: Plant) -> None:
        super().__init__(problem)
        self._model = problem
        column = {name: at for at, name in enumerate(problem.names)}
        defines = [(at, column[row.defines]) for at, row in enumerate(problem.equations) if row.defines]
        seeds = [(at, column[row.seeds]) for at, row in enumerate(problem.equations) if row.seeds]
        self._defines, self._seeds = _steps(problem, defines), _steps(problem, seeds)
        defined = dict(defines)
        self._seed_sources = np.array([defined[row] for row in self._seeds.rows.tolist()], np.int64)

        # The streams of one circuit are near in pressure, and in temperature too if they are of one phase.
        pairs = [
            (column[first], column[second])
            for inlets, outlets in plant.circuits
            for part in ("pressure", "temperature")
            for first in (f"{inlet}.{part}" for inlet in inlets)
            for second in (f"{outlet}.{part}" for outlet in outlets)
            if first in column and second in column
            if part == "pressure" or plant.quantities[first].family == plant.quantities[second].family
        ]
        pairs += [
            (column[f"{unit.inlets[0]}.fraction[{c}]"], column[f"{outlet}.fraction[{c}]"])
            for unit in plant.document.units.values()
            if unit.kind == "splitter"
            for outlet in unit.outlets
            for c in plant.document.components
        ]
        links = sparse.csr_array((np.ones(len(pairs)), np.array(pairs, np.int64).reshape(-1, 2).T), (problem.size,) * 2)
        self._links = links + links.T

        fractions = [quantity for quantity in plant.quantities.values() if quantity.kind == "fraction"]
        self._fractions = np.array([column[quantity.name] for quantity in fractions], np.int64)
        self._carriers = np.array([column[f"{quantity.stream}.flow"] for quantity in fractions], np.int64)
        kinds = [plant.quantities[name].kind if name in plant.quantities else "" for name in problem.names]
        self._properties = _steps(problem, [(row, at) for row, at in defines if kinds[at] in _PROPERTIES])
        self._states = np.isin(kinds + [""] * len(problem.slack_row), _STATES)
        self.unscattered = self._states.copy()
        self.unscattered[self._fractions] = [f"{q.stream}.compressibility" in column for q in fractions]
        thermal = np.flatnonzero(np.isin(kinds, ("enthalpy", "compressibility")))
        self._thermal = np.isin(self._properties.columns, thermal)
        self._waiting = np.isin(np.arange(len(problem.equations)), self._properties.rows)
        self._waiting |= problem.pattern.matrix()[problem.balances][:, thermal].sum(axis=1) > 0
        self._known: dict[bytes, Floats] = {}

    def start(self, data: SpanData) -> Start:
        start, typical = super().start(data)
        # Without readings the plant could only be balanced by moving its flows to wherever they fall, often zero.
        driven = data.present.any(axis=1) | (self._model.is_flow & ~data.free & (start != 0)).any(axis=1)
        if len(self._fractions) and driven.any():
            start[driven] = self._recalled(data[driven], start[driven], typical[driven])
            typical = np.where(np.abs(start) > 1e-3 * typical, np.abs(start), typical)
        return Start(start, typical)

    def _recalled(self, data: SpanData, x: Floats, typical: Floats) -> Floats:
        """`_balance`, but once for each span, since the search for its faults asks for the same starts many times."""
        if 4 * x.size > _REMEMBERED:
            return self._balance(data, x, typical)
        parts = np.hstack([data.readings, data.sigma, data.lower, data.upper, data.rows])
        keys = [blake2b(part.tobytes(), digest_size=16).digest() for part in parts]
        if len(self._known) * x.shape[1] > _REMEMBERED:
            self._known = {}
        known = self._known
        if len(new := np.flatnonzero([key not in known for key in keys])):
            known.update(zip((keys[at] for at in new), self._balance(data[new], x[new], typical[new]), strict=True))
        return np.array([known[key] for key in keys])

    def _balance(self, data: SpanData, x: Floats, typical: Floats) -> Floats:
        """Newton steps on what has no reading, in two ways, since each loses its way where the other does not.

        Balances, splits and reactions are linear in component flows, which suits a recycle that starts far off.
        Set consistencies and shared headers are linear in fractions, which suits a plant full of dilution loops.
        """
        unread = np.isnan(self.as_read(data).values)
        # Properties wait, or a wild first step in some fraction would reach the flows through the volume meters,
        # and throw a gas onto its liquid root.
        held, rows = np.tile(self._states, (len(x), 1)), data.rows & ~self._waiting
        if (guessed := unread & ~np.isnan(self._model.guess)).any():  # where no reading has a say, a guess stands
            held |= (
                guessed & linearise(self._model, data, self._model.evaluate(x), typical).unobservable[:, : x.shape[1]]
            )
        data = replace(data.with_fixed(held, x), rows=rows)
        best, least, done = self._step(data, x, typical, unread, in_fractions=True)
        if len(rest := np.flatnonzero(~done)):
            other, misfit, _ = self._step(data[rest], x[rest], typical[rest], unread[rest], in_fractions=False)
            best[rest] = np.where((misfit < least[rest])[:, None], other, best[rest])
        # The first ones came from borrowed fractions, which need not even sum to one.
        columns = self._properties.columns
        afresh = unread[:, columns] & self._thermal
        best[:, columns] = np.where(afresh, self._model.typical[columns], best[:, columns])
        return self._solve(best, self._properties, afresh)

    def _step(
        self, data: SpanData, x: Floats, typical: Floats, unread: Flags, in_fractions: bool
    ) -> tuple[Floats, Floats, Flags]:
        """The best point on the way, its misfit, and whether it is as good as the readings allow."""
        problem, lower, upper = self._model, data.lower, data.upper
        best, least, going = x.copy(), np.full(len(x), np.inf), np.ones(len(x), bool)
        at_rest: Flags = np.zeros(len(x), bool)
        for count in range(_BALANCING_STEPS + 1):
            point = problem.evaluate(x)
            misfit = relative_residuals(problem, data, point, typical).mean(axis=1)
            better = going & (misfit < least)
            best[better], least[better] = x[better], misfit[better]
            going &= (least > _BALANCED) & ~(at_rest & (least < _NEARLY_BALANCED))
            if count == _BALANCING_STEPS or not going.any():
                break
            step = np.nan_to_num(newton_step(problem, data, point, linearise(problem, data, point, typical)))
            if not in_fractions:
                before, after = x[:, self._carriers], (x + step)[:, self._carriers]
                step[:, self._fractions] *= np.where(after > _RETREAT * before, before / after, 0.0)
            floor = np.where(np.isfinite(lower), lower + _RETREAT * (x - lower), lower)
            ceiling = np.where(np.isfinite(upper), upper - _RETREAT * (upper - x), upper)
            moved = np.where(unread, (x + step).clip(floor, ceiling), x)
            x, at_rest = moved, all_per_span(np.abs(moved - x) <= _AT_REST * (np.abs(x) + 1e-3 * typical))
        return best, least, ~going

    def fill(self, known: Floats) -> Floats:
        problem = self._model
        given = np.where(np.isnan(known), problem.guess, known)
        open_ = np.isnan(given) | (given == 0)
        seeded = open_[:, self._seeds.columns] & ~open_[:, self._seed_sources]
        if seeded.any():
            values = self._solve(self._complete(given, open_), self._seeds, seeded)
            spans, steps = np.nonzero(seeded)
            columns = self._seeds.columns[steps]
            given[spans, columns], open_[spans, columns] = values[spans, columns], False
        return self._complete(given, open_)

    def _complete(self, given: Floats, open_: Flags) -> Floats:
        values = np.where(open_, np.nan, given).T
        for _ in range(_REACH if self._links.nnz else 0):
            have = ~np.isnan(values)
            counts = self._links @ have
            if not (reached := ~have & (counts > 0)).any():
                break
            values = np.where(reached, self._links @ np.where(have, values, 0.0) / np.maximum(counts, 1), values)
        return self._solve(super().fill(values.T), self._defines, open_[:, self._defines.columns])

    def _solve(self, x: Floats, steps: _Steps, allowed: Flags) -> Floats:
        """Newton steps on each equation for its own variable alone. A value stays inside its bounds, and off zero."""
        problem, x = self._model, np.array(x, order="C")
        lower, upper = problem.lower[steps.columns], problem.upper[steps.columns]
        for _ in range(_PASSES if allowed.any() else 0):
            point, now = problem.evaluate(x), x[:, steps.columns]
            moved = now - point.residual[:, steps.rows] / point.jacobian[:, steps.entries]
            moved = np.where(moved <= lower, (now + 3 * lower) / 4, np.where(moved >= upper, (now + upper) / 2, moved))
            moved = np.where(allowed & np.isfinite(moved) & (np.abs(moved) > 1e-9 * np.abs(now)), moved, now)
            x[:, steps.columns] = moved
            if (np.abs(moved - now) <= _SETTLED * np.abs(now)).all():
                break
        return x


def _steps(problem: CompiledProblem, pairs: list[tuple[int, int]]) -> _Steps:
    pattern = problem.pattern
    found = [
        (row, column, entry)
        for row, column in pairs
        for entry in range(pattern.indptr[row], pattern.indptr[row + 1])
        if pattern.columns[entry] == column
    ]
    return _Steps(*np.array(found, np.int64).reshape(-1, 3).T)
