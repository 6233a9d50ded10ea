"""Has every stream and unit of a document write into a ledger."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, did_you_mean
from .document import Document
from .equipment import Equipment, Kind
from .fluids import Fluid, list_fluids
from .kinds import BUILT_IN
from .kinds.written import WrittenKind
from .ports import ON_DEMAND, Matter, Port
from .registry import EquationInfo, EquationRegistry
from .scales import MissingSpecification, Scales
from .substances import Substances


@dataclass
class Writer:
    document: Document
    scales: Scales
    substances: Substances
    kinds: dict[str, Kind]
    matter: dict[str, Matter]  # by stream
    used: set[str]
    reported: set[str]

    @classmethod
    def of(
        cls,
        document: Document,
        streams: list[str],
        functions: Mapping[str, Kind],
        names: tuple[set[str], set[str]],
        problems: list[str],
        dropped: set[tuple[str, ...]],
    ) -> "Writer":
        """`names` are those that the document uses, and those that only its KPIs do."""
        scales, substances = Scales(document, problems), Substances(document, problems)
        own = [*document.kinds, *functions]
        kinds = dict(BUILT_IN) | dict(functions)
        for name, given in document.kinds.items():
            with _blaming(f"kinds.{name}", problems):
                kinds[name] = WrittenKind(given, BUILT_IN)
        problems.extend(
            f"kinds.{name}: that kind is built in. Choose another name." for name in own if name in BUILT_IN
        )
        for name, unit in document.units.items():
            if unit.kind not in (*kinds, *own) and not {("units", name, "kind"), ("kinds", unit.kind)} & dropped:
                hint = did_you_mean(unit.kind, kinds) or f" Give `kind` as one of {', '.join(kinds)}."
                problems.append(f"units.{name}: {f'unknown kind {unit.kind!r}' if unit.kind else 'no kind'}.{hint}")
        matter = _matter(document, list_fluids(document, scales, substances, problems), problems, dropped)
        return cls(document, scales, substances, kinds, {s: matter.get(s, Matter()) for s in streams}, *names)

    @np.errstate(all="ignore")
    def write(
        self, problems: list[str], variables: Mapping[str, Any] | None = None
    ) -> tuple[EquationRegistry, set[str]]:
        """The ledger, and the streams and units that could not be written in full."""
        document, before = self.document, len(problems)
        ledger = EquationRegistry(document, self.scales, self.substances, set(self.used), set(self.reported), variables)
        ports, broken = {}, {name for name, stream in document.streams.items() if stream.fluid}
        for name, matter in self.matter.items():
            port = ports[name] = Port(ledger, name, matter)
            if document.composition == "complete":
                ledger.write(EquationInfo("stream", name, "closure"), sum(port.fraction.values()), 1)
            if matter.fluid:
                with _blaming(f"streams.{name}", problems):
                    matter.fluid.describe(port)
                    broken.discard(name)
        for name, given in document.units.items():
            broken.add(name)
            sound = (given.inlets and given.outlets) or (given.kind == "tank" and given.inlets + given.outlets)
            streams = given.inlets + given.outlets
            if given.kind in self.kinds and sound and len(set(streams)) == len(streams):
                if any(document.streams[s].fluid and not ports[s].fluid for s in streams if s in document.streams):
                    continue  # it would only echo that mistake
                with _blaming(f"units.{name}", problems, foreign=given.kind not in BUILT_IN):
                    unit = Equipment(ledger, name, given, ports)
                    self.kinds[given.kind](unit)
                    problems.extend(unit.unknown_keys())
                    broken.discard(name)
        for name in sorted(n for n in self.used | self.reported if n.rpartition(".")[2] in ON_DEMAND):
            stream, _, part = name.rpartition(".")
            if stream in ports and stream not in broken:
                broken.add(stream)
                with _blaming(name, problems):
                    ports[stream].variable(part)
                    broken.discard(stream)
        if len(problems) == before:
            with _blaming("streams", problems):
                _copy_states(ledger, ports)
        return ledger, broken


@contextmanager
def _blaming(place: str, problems: list[str], foreign: bool = False) -> Iterator[None]:
    try:
        yield
    except MissingSpecification as error:
        problems.append(f"{place}: {error}")
    except InputError as error:
        problems.extend(error.problems)
    except Exception as error:
        if not foreign and not isinstance(error, ArithmeticError):
            raise
        problems.append(f"{place}: writing its equations ended in {type(error).__name__}: {error}. Correct them.")


def _copy_states(ledger: EquationRegistry, ports: dict[str, Port]) -> None:
    """Gives a splitter's outlets its inlet's state. A variable that one of them gains may reach the next splitter."""
    copied: set[tuple[str, str]] = set()
    while True:
        count = len(copied)
        for unit, inlet, outlets in ledger.splitters:
            for part in dict.fromkeys(part for s in [inlet, *outlets] for part in ports[s].shared_state()):
                if (unit, part) not in copied:
                    copied.add((unit, part))
                    for outlet in outlets:
                        row = EquationInfo("unit", unit, f"{outlet}.{part}", while_flowing=(outlet,))
                        ledger.write(row, ports[inlet].variable(part), ports[outlet].variable(part))
        if len(copied) == count:
            return


def _matter(
    document: Document, fluids: dict[str, Fluid], problems: list[str], dropped: set[tuple[str, ...]]
) -> dict[str, Matter]:
    states: dict[str, tuple[str, str | None]] = {}
    for name, stream in document.streams.items():
        if stream.fluid and stream.fluid not in fluids:
            if stream.fluid not in document.fluids and not any(place[:1] == ("fluids",) for place in dropped):
                hint = did_you_mean(stream.fluid, fluids) or " Use `water`, or define it under `fluids`."
                problems.append(f"streams.{name}.fluid: there is no fluid '{stream.fluid}'.{hint}")
        elif (stream.fluid == "water") != bool(stream.phase):
            if not any(place[:2] == ("streams", name) for place in dropped):
                problems.append(
                    f"streams.{name}: `fluid: water` needs a `phase`, such as liquid, and no other takes one."
                )
        elif stream.fluid:
            states[name] = stream.fluid, stream.phase
    own_density = {name for name, stream in document.streams.items() if stream.density} | {
        name.replace("`", "").removesuffix(".density")
        for name, variable in document.variables.items()
        if name.endswith(".density") and variable.value is not None
    }
    bases = {name: kind.base for name, kind in document.kinds.items()}
    splitters = {n: u.inlets + u.outlets for n, u in document.units.items() if bases.get(u.kind, u.kind) == "splitter"}
    waiting = dict(splitters)
    while reached := [name for name, streams in waiting.items() if any(s in states for s in streams)]:
        for name in reached:
            streams = waiting.pop(name)
            given = [states[stream] for stream in streams if stream in states]
            if len(set(given)) > 1:
                problems.append(f"units.{name}: a splitter's streams have one fluid and phase. Correct them.")
            states |= dict.fromkeys(streams, given[0])
    while reached := [name for name, streams in splitters.items() if not own_density.isdisjoint(streams)]:
        own_density.update(stream for name in reached for stream in splitters.pop(name))
    matter = dict.fromkeys(own_density, Matter(own_density=True))
    return matter | {name: Matter(fluids[fluid], phase, name in matter) for name, (fluid, phase) in states.items()}
