"""The kinds of unit. Each declares its own named equations on the streams that it joins."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple


@dataclass(frozen=True)
class Port:
    """A stream as a unit sees it. The quantities are Pyomo variables; `state` is empty without a fluid."""

    name: str
    flow: Any
    fraction: dict[str, Any]
    state: dict[str, Any]


class Equation(NamedTuple):
    name: str
    left: Any
    right: Any
    conserves: bool = False  # what goes in on the left comes out on the right, so an imbalance means something
    while_flowing: str | None = None  # a stream that has to flow for the equation to hold


def process(inlets: list[Port], outlets: list[Port]) -> Iterator[Equation]:
    """Conserves total flow and each component."""
    yield _balance("flow", inlets, outlets, lambda port: port.flow)
    for component in inlets[0].fraction:
        yield _balance(f"component[{component}]", inlets, outlets, partial(_carried, component))


def mixer(inlets: list[Port], outlets: list[Port]) -> Iterator[Equation]:
    """A process that also conserves energy, if all its streams have a fluid."""
    yield from process(inlets, outlets)
    if all(port.state for port in inlets + outlets):
        yield _balance("energy", inlets, outlets, lambda port: port.flow * port.state["enthalpy"])


def splitter(inlets: list[Port], outlets: list[Port]) -> Iterator[Equation]:
    """Conserves total flow and gives every outlet the inlet's state, from which the other balances follow."""
    yield _balance("flow", inlets, outlets, lambda port: port.flow)
    (inlet,) = inlets
    for outlet in outlets:
        pairs = {f"fraction[{c}]": (inlet.fraction[c], outlet.fraction[c]) for c in inlet.fraction}
        pairs |= {q: (inlet.state[q], outlet.state[q]) for q in ("temperature", "pressure") if inlet.state}
        for quantity, (source, copy) in pairs.items():
            yield Equation(f"{outlet.name}.{quantity}", source, copy, while_flowing=outlet.name)


def _carried(component: str, port: Port) -> Any:
    return port.flow * port.fraction[component]


def _balance(name: str, inlets: list[Port], outlets: list[Port], amount: Callable[[Port], Any]) -> Equation:
    return Equation(name, sum(map(amount, inlets)), sum(map(amount, outlets)), conserves=True)


KINDS: dict[str, Callable[[list[Port], list[Port]], Iterator[Equation]]] = {
    "mixer": mixer,
    "process": process,
    "splitter": splitter,
}
