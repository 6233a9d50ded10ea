"""Operating points: completed and closed by reconciliation, and then read by every sensor without error."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats, Indices, seeded_uniform
from ..errors import InputError, listing
from ..flowsheet import Flowsheet, compiled_of, plant_of
from ..model.expressions import names_in
from ..model.plant import Plant
from ..reconciliation.request import Span
from ..solve.conflicts import explain_failure
from ..solve.problem import Evaluation, SpanData
from ..uom import UomError, convert
from .draft import spare_sensor, value_tag
from .study import OperatingPoint

_TRUST = 1e-4  # a given value's sigma, as a share of it: it outweighs any soft sensor
_FAR = 0.02  # a value that moves by this share is worth a warning


@dataclass
class State:
    """One operating point of the flowsheet that has every candidate."""

    id: str
    place: str
    span: Span  # its times and stream switches, without readings
    point: Evaluation
    typical: Floats
    data: SpanData  # a sensor has a reading and a sigma if it reads anything here
    idle: set[str]  # variables that mean nothing here, since their stream does not flow
    unknown: Flags  # variables that the point leaves open
    elsewhere: Evaluation  # with other values for those
    given: bool  # else only the flowsheet's own specifications made it

    def require(self, shifted: bool, why: str, names: list[str]) -> None:
        if shifted and not self.given:
            raise InputError(
                f"{self.place}: it is missing. Say where the plant runs: as `point: {{VARIABLE: VALUE, ...}}`, or with "
                "a run's spans, as in `points: results.json` or --points results.json."
            )
        if shifted:
            missing = [name for name, open in zip(names, self.unknown, strict=False) if open and name not in self.idle]
            raise InputError(
                f"{self.place}: it cannot be completed, and {why}. The balances leave {listing(missing)} open. "
                "Give values for more of them, or rough ones for all points as `guesses: {VARIABLE: VALUE}`."
            )


def settle(
    flowsheet: Flowsheet,
    everything: Flowsheet,
    place: str,
    given: OperatingPoint,
    guesses: dict[str, float],
    real: Indices,
    warnings: list[str],
) -> State:
    """The `real` sensors of `everything` are the installed ones and the candidates."""
    plant, reconciler = plant_of(everything), compiled_of(everything).reconciler
    problem, instruments = reconciler.problem, reconciler.instruments
    values = (
        guesses
        | (_reconciled(flowsheet, place, given, warnings) if given.readings else {})
        | _in_own_units(plant, place, given)
    )
    is_open = {stream: values.get(f"{stream}.flow") != 0 for stream in plant.temporary}
    is_open |= {stream: state for stream, state in given.open.items() if state is not None}
    try:
        reconciler.prepare.inputs.switches(is_open)
    except InputError as error:
        raise InputError(*(f"{place}.{sentence}" for sentence in error.problems)) from None

    span = Span(start=given.start, end=given.end, readings={}, open=dict(is_open))
    if plant_of(flowsheet).instruments.source != plant_of(flowsheet).instruments.tags and not (span.start and span.end):
        warnings.append(f"{place} has no `start` and `end`, without which tank gauges say nothing of the flows.")

    x, unknown, typical = _completed(everything, f"{place} ({given.id})" if given.id else place, values, span, warnings)
    point = problem.evaluate(x)
    elsewhere = problem.evaluate(np.where(unknown, x + 0.01 * typical * (2 + seeded_uniform(problem.size)), x))
    true = (point.predicted[0] - instruments.offset) / instruments.factor
    # The point's own values are read too: a percentage of a zero flow is taken of the flows around it.
    read = ~instruments.soft & np.isin(instruments.tags, list(spare_sensor(flowsheet)), invert=True)
    data = _conditions(everything, span, {instruments.tags[at]: true[at] for at in np.flatnonzero(read)})
    data = data.without_readings(np.isin(np.arange(len(true)), real, invert=True))

    still = dict(zip(problem.names, (x[0] == 0) & ~data.free[0], strict=False))
    idle = {
        name
        for name, is_unknown in zip(problem.names, unknown, strict=False)
        if is_unknown and name in plant.quantities and still.get(f"{plant.quantities[name].stream}.flow")
    }
    # A dry analyser reads nothing, unlike a flow meter.
    blank = np.array([not idle.isdisjoint(names_in(node)) for node in plant.measured.values()], bool)
    data = data.without_readings(blank)
    state = State(given.id or place, place, span, point, typical, data, idle, unknown, elsewhere, bool(values))

    relative = (instruments.share > 0) | np.isfinite(instruments.low) | np.isfinite(instruments.high)
    adrift = differs(point.predicted, elsewhere.predicted)[0] & relative & ~blank
    tags = [instruments.tags[sensor] for sensor in real[adrift[real]]]
    state.require(bool(tags), f"the percentage or range of {listing(tags, 3)} depends on it", problem.names)
    return state


def differs(here: Floats, there: Floats) -> Flags:
    return ~np.isclose(here, there, rtol=1e-12, atol=0.0, equal_nan=True)


def _in_own_units(plant: Plant, place: str, given: OperatingPoint) -> dict[str, float]:
    values = dict(given.values)
    for name in given.uom.keys() & values.keys() & plant.quantities.keys():
        if (own := plant.quantities[name].uom) is not None:
            try:
                values[name] = convert(given.uom[name], own, plant.instruments.atmosphere)(values[name])
            except UomError as error:
                raise InputError(f"{place}.uom.{name}: {error}") from None
    return values


def _reconciled(flowsheet: Flowsheet, place: str, given: OperatingPoint, warnings: list[str]) -> dict[str, float]:
    try:
        result = flowsheet.reconcile([given], workers=0)[0]
    except InputError as error:
        raise InputError(*(f"{place}: {sentence.removeprefix('spans[0].')}" for sentence in error.problems)) from None
    if result.status == "failed":
        raise InputError(f"{place}: its readings cannot be reconciled. {result.message}")
    if result.status == "inconsistent":
        warnings.append(f"{place}: its readings do not fit the balances, so it may be far from the true point.")
    known = result.variables["value"].dropna()
    return {str(name): value for name, value in known.items() if name in plant_of(flowsheet).quantities}


def _conditions(everything: Flowsheet, span: Span, readings: dict[str, float]) -> SpanData:
    unread = dict.fromkeys(plant_of(everything).instruments.tags)
    spans = compiled_of(everything).spans([span.model_copy(update={"readings": unread | readings})], None)
    return compiled_of(everything).reconciler.prepare(spans).data


def _completed(
    everything: Flowsheet, place: str, values: dict[str, float], span: Span, warnings: list[str]
) -> tuple[Floats, Flags, Floats]:
    """The nearest point that meets the equations, the variables that it leaves open, and typical magnitudes."""
    reconciler = compiled_of(everything).reconciler
    problem, solver, tags = reconciler.problem, reconciler.solver, reconciler.instruments.tags
    names = {value_tag(name): name for name in values}
    given = np.array([values[names[tag]] if tag in names else np.nan for tag in tags])
    size = np.abs(given)
    # A zero takes the scale of the smallest other value.
    scale = np.where(size > 0, size, 1e-3 * size[size > 0].min(initial=1.0))
    data = _conditions(everything, span, {})
    stated = ~np.isnan(given)
    data.readings[0, stated], data.sigma[0, stated] = given[stated], _TRUST * scale[stated]
    zeros = problem.sensor_column[(given == 0) & (problem.sensor_column < problem.size)]
    pinned = np.zeros(data.lower.shape, bool)
    pinned[0, zeros] = data.free[0, zeros]

    # Zeros are kept exactly if they can be, since rank and percentages both depend on that.
    for attempt in [data.with_fixed(pinned, 0.0 * pinned), data][not pinned.any() :]:
        solution = solver.solve(attempt, "auto")
        if not solution.solved[0]:
            solution = solver.solve_with_restarts(attempt, "auto", 0.05)
        if solution.solved[0]:
            break
    else:
        raise InputError(f"{place}: no state near it meets the equations. {explain_failure(solver, data)}")

    reached = solution.predicted[0]
    shift = np.nan_to_num(np.abs(reached - given) / scale)
    if far := [at for at in np.argsort(-shift, kind="stable").tolist() if shift[at] > _FAR]:
        moves = (f"{names[tags[at]]} from {given[at]:.4g} to {reached[at]:.4g}" for at in far)
        warnings.append(
            f"{place} does not close the balances. The study uses the nearest point that does, which moves "
            f"{listing(moves, 4)}."
        )
    typical = solver.initialiser.start(data).typical
    return solution.x, np.isnan(solution.sigma[0, : problem.size]), typical
