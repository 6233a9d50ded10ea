"""The candidates of a study: those that it lists and those that its catalogue yields, less the forbidden ones."""

from collections import Counter
from collections.abc import Collection
from fnmatch import fnmatchcase
from typing import NamedTuple

from ...errors import MAX_PROBLEMS, InputError, did_you_mean, listing
from ...model.document import MAX_NAME_LENGTH
from ...model.expressions import ExpressionError, Node, names_in, parse_value
from ...model.plant import Plant
from ...model.ports import ON_DEMAND
from ..study import Candidate, DesignStudy, InstrumentType

# A tableau is dense, and each candidate adds a row to it and a variable to the search.
MAX_CANDIDATES = 5000


class CandidateEntry(NamedTuple):
    """A candidate, and the entry of the study that it comes from."""

    place: str  # for messages, such as "candidates[0]" or "catalogue[2]"
    candidate: Candidate


class _StreamVariable(NamedTuple):
    """The two parts of a name such as `feed.fraction[fibre]`."""

    stream: str
    quantity: str


def list_candidates(plant: Plant, study: DesignStudy) -> list[CandidateEntry]:
    """List the sensors that a study may buy, and check what it says about the installed ones.

    Parameters
    ----------
    plant : Plant
        The plant as it is.
    study : DesignStudy
        Its `candidates`, `catalogue`, `forbidden` and `removable` are read.

    Returns
    -------
    list of CandidateEntry
        The study's own candidates, and then those of its catalogue.

    Raises
    ------
    InputError
        If there are too many candidates, or with every name that is unknown or used twice.
    """
    problems: list[str] = []
    entries = [CandidateEntry(f"candidates[{index}]", candidate) for index, candidate in enumerate(study.candidates)]
    entries += _expand_catalogue(plant, study.catalogue, problems)
    entries = _without_forbidden(plant, entries, study.forbidden, problems)
    if len(entries) > MAX_CANDIDATES:
        raise InputError(
            f"There are {len(entries):,} candidates, and a study takes {MAX_CANDIDATES:,}. "
            "Narrow the catalogue with `streams`, or study one section of the plant."
        )
    problems += _check_sensor_names(plant, entries, study.removable)
    if problems:
        raise InputError(*problems[:MAX_PROBLEMS])
    return entries


def parse_measured(plant: Plant, text: str) -> Node | None:
    """Parse what a sensor measures, in the form that `plant.measured` has.

    Parameters
    ----------
    plant : Plant
        It tells which texts are names of variables.
    text : str
        The name of a variable, or an expression.

    Returns
    -------
    Node or None
        None if the text has a mistake, which the flowsheet's own check reports later.
    """
    if text in plant.quantities or _stream_of(plant, text):
        return text
    try:
        return parse_value(text)
    except ExpressionError:
        return None


def _expand_catalogue(plant: Plant, catalogue: list[InstrumentType], problems: list[str]) -> list[CandidateEntry]:
    """Make a candidate of each type of instrument on each variable that it fits. Mistakes go into `problems`."""
    variables = _stream_variables(plant)
    specified = {name for name, quantity in plant.quantities.items() if quantity.value is not None}
    entries = []
    for index, instrument in enumerate(catalogue):
        place = f"catalogue[{index}]"
        problems += _check_stream_patterns(place, instrument.streams, plant.topology.streams)

        fitting = [name for name, variable in variables.items() if _can_measure(instrument, variable.quantity)]
        if not fitting:
            known = list(dict.fromkeys(variable.quantity for variable in variables.values()))
            hint = did_you_mean(instrument.quantity, known) or f" They have {listing(known) or 'nothing'}."
            problems.append(f"{place}.quantity: no stream has a '{instrument.quantity}'.{hint}")

        for name in fitting:
            on_allowed_stream = any(_matches(variables[name].stream, pattern) for pattern in instrument.streams)
            if on_allowed_stream and name not in specified:
                entries.append(CandidateEntry(place, _candidate_on(instrument, name)))
    return entries


def _stream_variables(plant: Plant) -> dict[str, _StreamVariable]:
    """Return every variable of a stream by name, with those that a stream only gains once they are measured."""
    variables = {}
    for name, quantity in plant.quantities.items():
        if quantity.stream:
            variables[name] = _StreamVariable(quantity.stream, name[len(quantity.stream) + 1 :])
    for stream in plant.topology.streams:
        for on_demand in ON_DEMAND:
            variables[f"{stream}.{on_demand}"] = _StreamVariable(stream, on_demand)
    return variables


def _check_stream_patterns(place: str, patterns: list[str], streams: Collection[str]) -> list[str]:
    """Return a sentence for each pattern that matches no stream."""
    problems = []
    for pattern in patterns:
        if not any(_matches(stream, pattern) for stream in streams):
            hint = did_you_mean(pattern, streams) or " Name a stream of the flowsheet."
            problems.append(f"{place}.streams: no stream matches '{pattern}'.{hint}")
    return problems


def _can_measure(instrument: InstrumentType, quantity: str) -> bool:
    """Tell whether an instrument measures a quantity. One for `fraction` measures that of any component."""
    without_component, _, _ = quantity.partition("[")
    return instrument.quantity in (quantity, without_component)


def _candidate_on(instrument: InstrumentType, variable: str) -> Candidate:
    """Place a type of instrument on one variable."""
    shared_keys = {key: value for key, value in instrument if key not in ("name", "quantity", "streams")}
    name = f"{instrument.name}@{variable}"[:MAX_NAME_LENGTH]
    return Candidate(name=name, measures=variable, **shared_keys)


def _without_forbidden(
    plant: Plant, entries: list[CandidateEntry], patterns: list[str], problems: list[str]
) -> list[CandidateEntry]:
    """Keep the candidates that no pattern forbids. A pattern that matches nothing goes into `problems`."""
    names_by_entry = [_names_involved(plant, entry.candidate) for entry in entries]
    known = sorted({*plant.topology.streams, *plant.quantities}.union(*names_by_entry))
    forbidden: set[str] = set()
    for index, pattern in enumerate(patterns):
        matching = [name for name in known if _matches(name, pattern)]
        if not matching:
            hint = did_you_mean(pattern, known) or " Correct it, or remove it."
            problems.append(f"forbidden[{index}]: no stream, variable or candidate matches '{pattern}'.{hint}")
        forbidden.update(matching)
    return [entry for entry, names in zip(entries, names_by_entry, strict=True) if forbidden.isdisjoint(names)]


def _names_involved(plant: Plant, candidate: Candidate) -> set[str]:
    """Return the names by which a candidate can be forbidden: its own, its variables' and their streams'."""
    names = {candidate.name}
    measured = parse_measured(plant, candidate.measures)
    if measured is None:
        return names
    for variable in names_in(measured):
        names.add(variable)
        stream = _stream_of(plant, variable)
        if stream:
            names.add(stream)
    return names


def _check_sensor_names(plant: Plant, entries: list[CandidateEntry], removable: Collection[str]) -> list[str]:
    """Return a sentence for each name that is used twice, and each sensor that cannot be upgraded or removed."""
    installed = {tag: sensor for tag, sensor in plant.document.sensors.items() if tag in plant.measured}
    taken = {*plant.document.sensors, *plant.measured}
    uses = Counter(entry.candidate.name for entry in entries)

    def not_installed(place: str, tag: str) -> str:
        if tag in taken:
            return f"{place}: {tag} is a tank's gauge or a soft setting. Change it in the flowsheet instead."
        hint = did_you_mean(tag, installed) or " Use a tag from `sensors`."
        return f"{place}: there is no sensor '{tag}'.{hint}"

    problems = []
    for place, candidate in entries:
        is_repeated = uses.pop(candidate.name, 0) > 1  # the count is taken out, so only the first use is reported
        if candidate.name in taken or is_repeated:
            problems.append(f"{place}: the name '{candidate.name}' is used twice. Give each sensor its own.")

        old = candidate.replaces
        if old is None:
            continue
        if old not in installed:
            problems.append(not_installed(f"{place}.replaces", old))
        elif parse_measured(plant, candidate.measures) not in (None, plant.measured[old]):
            problems.append(
                f"{place}.replaces: {old} measures {installed[old].measures}, and an upgrade must measure the same. "
                f"To move it, list {old} under `removable` instead."
            )
    problems += [not_installed("removable", tag) for tag in removable if tag not in installed]
    return problems


def _stream_of(plant: Plant, variable: str) -> str | None:
    """Return the stream of a variable, also of one that the stream only gains once it is measured."""
    if variable in plant.quantities:
        return plant.quantities[variable].stream
    stream, _, quantity = variable.rpartition(".")
    if quantity in ON_DEMAND and f"{stream}.flow" in plant.quantities:
        return stream
    return None


def _matches(name: str, pattern: str) -> bool:
    """Match a name against a pattern with wildcards. Brackets are part of names here, so they are escaped."""
    return fnmatchcase(name, pattern.replace("[", "[[]"))
