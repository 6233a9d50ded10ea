"""Solves a flowsheet from specifications. They are bounds on the compiled problem, so nothing is rebuilt."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from pydantic import RootModel

from ..arrays import Flags, Floats
from ..errors import InputError, listing
from ..model.document import Number
from ..model.plant import Plant
from ..model.variables import unknown_name
from ..records import Records
from ..results.simulation import Simulation
from ..results.text import counted
from ..schema import validate
from ..solve.conflicts import explain_failure
from ..solve.gauss_newton import gauss_newton, linearise
from ..solve.problem import CompiledProblem, SpanData
from ..solve.solution import Solution, solution_at
from ..solve.solver import Solver
from .check import blind_spots
from .reconciler import Reconciler

_ALPHA, _AGREE = 0.05, 1e-7
_Specifications = RootModel[dict[str, Number | None]]


@np.errstate(all="ignore")
def simulate(
    plant: Plant,
    reconciler: Reconciler,
    specifications: Mapping[str, float | None],
    open: Mapping[str, bool],
    start: Simulation | None,
) -> Simulation:
    problem, solver, inputs = reconciler.problem, reconciler.solver, reconciler.prepare.inputs
    spans = inputs.blank(1)
    spans.open[0] = np.nan_to_num(inputs.switches(open), nan=1.0)
    prepared = reconciler.prepare(spans)
    data = prepared.data
    asked = validate(_Specifications, dict(specifications), "specifications").root
    given = _specify(plant, reconciler, data, asked)
    # Last given, first to go if they are too many; the flowsheet's own values go only after those.
    specified = given[::-1] + [
        int(c) for c in np.flatnonzero((problem.lower == problem.upper) & ~data.free[0]) if c not in given
    ]
    first, typical = solver.initialiser.start(data)
    solution = _from_earlier(solver, data, typical, start) or solver.solve(data, "auto")
    if not solution.solved[0]:
        solution = _insist(solver, data, specified, first, typical)
    spare, among = _surplus(problem, data, specified, solution.x, typical)
    surplus = [problem.names[column] for column in among] if set(among) & set(given) else []
    _require_all(plant, problem, data, solution, typical)

    records = Records.failed(reconciler.names, 1)
    reconciler.record_solution(records, prepared, data, solution, _ALPHA)
    records.sigma, records.kpi_sigma = 0 * records.sigma, 0 * records.kpi_sigma  # a simulated state is in no doubt
    warnings = [sentence for _, sentence in reconciler.states(records)]
    if surplus:
        warnings.append(f"{_too_many(problem, spare, among)}, but they agree.")
    errors = np.abs(solution.predicted - data.readings)[0] / data.sigma[0]
    overruled = np.isin(problem.sensor_column, np.flatnonzero(~data.free[0]))
    if moved := [plant.instruments.tags[sensor] for sensor in np.flatnonzero((errors > 1e-3) & ~overruled)]:
        warnings.append(f"The soft sensors {listing(moved)} cannot all be met, so they were reconciled.")
    return Simulation(reconciler.names, records, surplus, warnings)


def _specify(
    plant: Plant, reconciler: Reconciler, data: SpanData, specifications: dict[str, float | None]
) -> list[int]:
    """Narrows `conditions`, and gives the variables that were fixed here."""
    problem, problems = reconciler.problem, []
    column, given = {name: at for at, name in enumerate(problem.names)}, []
    for name, value in specifications.items():
        if name not in column:
            hint = (
                " A ratio or a derived flow exists once the flowsheet sets it, measures it or lists it in `variables`."
            )
            problems.append(f"specifications: {unknown_name(name, plant.quantities)}{hint}")
            continue
        at, quantity = column[name], plant.quantities.get(name)
        lower, upper = problem.lower[at], problem.upper[at]
        if lower < upper and not data.free[0, at]:
            if value:
                problems.append(f"specifications.{name}: the stream is closed or cut off. Open it, or leave this out.")
            continue
        if lower == upper:
            ends = (quantity.lower, quantity.upper) if quantity else (None, None)
            lower, upper = (-np.inf if ends[0] is None else ends[0]), (np.inf if ends[1] is None else ends[1])
        if value is not None and not lower <= value <= upper:
            problems.append(
                f"specifications.{name}: {value:g} is outside {lower:g}..{upper:g}. Check its unit of measure."
            )
        data.lower[0, at], data.upper[0, at] = (lower, upper) if value is None else (value, value)
        given += [at] * (value is not None)
    if problems:
        raise InputError(*problems[:100])
    if reconciler.prepare.duration in given:
        data.rows[0, reconciler.prepare.timed] = True
    return given


def _from_earlier(solver: Solver, data: SpanData, typical: Floats, start: Simulation | None) -> Solution | None:
    if start is None:
        return None
    problem = solver.problem
    x, earlier = solver.initialiser.start(data)[0], start.variables["value"].reindex(problem.names).to_numpy()
    x[0, : len(earlier)] = np.where(np.isfinite(earlier) & (earlier != 0), earlier, x[0, : len(earlier)])
    return _descended(solver, data, x, typical)


def _descended(solver: Solver, data: SpanData, x: Floats, typical: Floats) -> Solution | None:
    problem = solver.problem
    stepped = gauss_newton(problem, data, x.clip(data.lower, data.upper), typical)
    if not stepped.converged[0]:
        return None
    solution = solution_at(problem, data, stepped.x, np.zeros(x.shape, bool), typical)
    return solution if solution.solved[0] and not solver.collapsed(solution).any() else None


def _insist(solver: Solver, data: SpanData, specified: list[int], x: Floats, typical: Floats) -> Solution:
    """Solves with restarts, and without any surplus specifications, which then have to agree with the outcome."""
    problem = solver.problem
    spare, among = _surplus(problem, data, specified, x, typical)
    solution = solver.solve_with_restarts(_freed(data, spare), "auto", _ALPHA)
    if spare and solution.solved[0]:  # the rank is only right where the equations hold
        suspected, (spare, among) = spare, _surplus(problem, data, specified, solution.x, typical)
        if spare != suspected:
            solution = solver.solve_with_restarts(_freed(data, spare), "auto", _ALPHA)
    if not solution.solved[0]:
        raise InputError(*[f"{_too_many(problem, spare, among)}."] * bool(spare), explain_failure(solver, data))
    wanted, found = data.lower[0], solution.x[0]
    if clashes := [c for c in spare if abs(found[c] - wanted[c]) > _AGREE * max(abs(wanted[c]), typical[0, c])]:
        # Perhaps one was freed that was not surplus: from this solution, all of them may yet be met.
        if whole := _descended(solver, data, solution.x, typical):
            return whole
        others = listing(f"{problem.names[c]} at {found[c]:.6g}, not {wanted[c]:.6g}" for c in clashes)
        raise InputError(f"{_too_many(problem, spare, among)}: the others put {others}. Remove what is surplus.")
    return solution


def _freed(data: SpanData, columns: list[int]) -> SpanData:
    lower, upper = data.lower.copy(), data.upper.copy()
    lower[0, columns], upper[0, columns] = -np.inf, np.inf
    return replace(data, lower=lower, upper=upper)


def _too_many(problem: CompiledProblem, spare: list[int], among: list[int]) -> str:
    return f"{counted(len(spare), 'specification')} too many among {listing((problem.names[c] for c in among), 20)}"


def _surplus(
    problem: CompiledProblem, data: SpanData, specified: list[int], x: Floats, typical: Floats
) -> tuple[list[int], list[int]]:
    """The first specifications that the rest could do without, and all that could go in their place."""
    point = problem.evaluate(x)
    linear = linearise(problem, _freed(data.without_readings(True), specified), point, typical)
    drifts = problem.jacobian_sensitivity(point) * problem.system.entry_scale(linear.row_scale, linear.column_scale)

    def dependent(freed: list[int]) -> tuple[int, Flags]:
        columns = np.zeros(linear.columns.shape, bool)
        columns[:, : problem.size] = data.free
        columns[0, freed] = True
        rank = problem.system.rank(linear.entries, drifts, linear.rows, columns)
        return int(linear.rows.sum() - rank.independent.sum()), rank.checked[0]

    count, rows = dependent([])
    held = set(problem.pattern.columns[rows[problem.pattern.rows]].tolist())
    among = [column for column in specified if column in held and dependent([column])[0] < count]
    spare: list[int] = []
    for column in among:
        if len(spare) < count and dependent([*spare, column])[0] < count - len(spare):
            spare.append(column)
    return spare, sorted(among)


def _require_all(plant: Plant, problem: CompiledProblem, data: SpanData, solution: Solution, typical: Floats) -> None:
    """An idle stream's state may stay open, and so may a unit's variable that no stream depends on."""
    if not np.isnan(solution.sigma[0, : len(problem.names)]).any():
        return
    value = dict(zip(problem.names, solution.x[0] + 0 * solution.sigma[0, : problem.size], strict=False))

    def matters(name: str) -> bool:
        quantity = plant.quantities.get(name)
        return quantity is None or (quantity.kind != "unit" and value.get(f"{quantity.stream}.flow") != 0)

    spots = blind_spots(problem, linearise(problem, data, problem.evaluate(solution.x), typical))
    if missing := [
        f"{counted(len(spot.measure), 'specification')} missing among {listing(spot.variables)}. "
        f"Give, for example, {listing(spot.measure, 20)}."
        for spot in spots
        if any(map(matters, spot.variables))
    ]:
        raise InputError(*missing[:100])
