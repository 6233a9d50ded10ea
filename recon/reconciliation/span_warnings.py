"""The warnings on a solved span. They hold no numbers, so that a summary can count like ones."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Flags, Floats, Indices
from ..errors import listing
from ..records import Records, SensorStatus
from ..significance import normal_limit
from ..solve.problem import CompiledProblem, SpanData
from ..solve.solution import Solution
from ..solve.solver import Solver


def on_faults(records: Records, soft: Sequence[str]) -> Iterator[tuple[int, str]]:
    for span, (removed, undecided) in enumerate(zip(records.gross_errors, records.undecided, strict=True)):
        blamed = {name for error in removed + undecided for name in (error.name, *error.equivalent_to)}
        for name in sorted(blamed.intersection(soft)):
            yield span, f"{name} is a soft sensor: an assumed value to revise, not an instrument to recalibrate."
        for error in removed:
            if error.equivalent_to:
                done = f"A leak at {error.name} was assumed" if error.kind == "leak" else f"{error.name} was removed"
                rivals = listing(error.equivalent_to)
                yield (
                    span,
                    f"{done}, but {rivals} would explain the data equally well, with other values. Check them all.",
                )
        if unit := records.rival_leak[span]:
            yield span, f"One leak or unmetered stream at {unit} would explain the data too. Give it `leak: true`."
        for error in undecided:
            group = listing(sorted([error.name, *error.equivalent_to]))
            yield span, f"One of {group} is at fault, but these data cannot tell which, so none was removed."


def on_closed_streams(
    problem: CompiledProblem, tags: list[str], records: Records, closed: Flags
) -> Iterator[tuple[int, str]]:
    columns = problem.sensor_column[problem.direct]
    flowing = closed[:, columns] & (records.sensor_status[:, problem.direct] == SensorStatus.eliminated)
    for span, at in np.argwhere(flowing).tolist():
        shows = f"{tags[problem.direct[at]]} shows flow, but {problem.names[columns[at]]} is closed."
        yield span, f"{shows} Either the meter is wrong, or the stream is not really closed."


def on_misfit(
    problem: CompiledProblem, tags: list[str], solution: Solution, rows: Indices, raw_tests: Floats, alpha: float
) -> str:
    """Which balances do not close in one span: by their own readings if they can show it, else jointly."""
    joint = solution.tests[0, rows]
    limit = normal_limit(1, alpha)
    direct = (raw_tests > limit) & ~(joint <= limit)
    if direct.any():
        tests, guilty = raw_tests, direct
    else:
        tests, guilty = joint, joint >= 0.9 * np.max(joint, initial=0.0, where=np.isfinite(joint))
    guilty = guilty & (tests > 1.0)
    # An equation that only passes a value along, such as a pressure, ties with the balance that needs the value.
    if (conserving := guilty & np.array([problem.equations[row].conserves for row in rows], bool)).any():
        guilty = guilty if direct.any() else conserving
    if not guilty.any():
        sensors = np.nan_to_num(solution.tests[0, problem.sensors])
        apart = [tags[sensor] for sensor in np.flatnonzero(sensors > max(1.0, 0.9 * sensors.max()))]
        cause = f"the misfit is largest at {listing(apart)}" if apart else "the readings go past a bound"
        return f"The data fail the global test: {cause}. Do not rely on these values."
    worst = rows[np.flatnonzero(guilty)[np.argsort(-tests[guilty].round(6), kind="stable")]]
    return (
        f"The data fail the global test: {listing((str(problem.equations[row]) for row in worst), 5)} "
        f"{'does' if len(worst) == 1 else 'do'} not close. Do not rely on these values."
    )


def on_collapse(problem: CompiledProblem, collapsed: Flags) -> Iterator[tuple[int, str]]:
    for span in np.flatnonzero(collapsed.any(axis=1)).tolist():
        flows = listing(problem.names[column] for column in np.flatnonzero(collapsed[span]))
        agree = f"The readings around {flows} agree only if nothing flows there, so it was put at zero."
        yield span, f"{agree} If it does flow, one of those readings is wrong."


def on_bounds(solver: Solver, data: SpanData, solution: Solution) -> Iterator[tuple[int, str]]:
    problem = solver.problem
    named, sigma = len(problem.names), solution.sigma[:, : problem.size]
    at_lower, at_upper = solution.x == data.lower, solution.x == data.upper
    # A value that the equations pin to a bound, such as a pure stream's fraction, is not pressed there.
    touching = (at_lower | at_upper) & (sigma > 0) & (problem.is_flow | solver.initialiser.any_sensor(data.present))
    active = (solution.active_bounds | touching) & data.free & solution.solved[:, None]
    if active.any():
        active &= ~(sigma <= 1e-9 * solver.initialiser.start(data).typical)
    for span in np.flatnonzero(active.any(axis=1)).tolist():
        limits = [
            f"{problem.names[column]} {'>=' if at_lower[span, column] else '<='} {solution.x[span, column]:g}"
            if column < named
            else str(problem.equations[problem.slack_row[column - named]])
            for column in np.flatnonzero(active[span])
        ]
        yield span, f"Active bound: {listing(limits)}. Sigmas ignore it, and the tests are approximate."
