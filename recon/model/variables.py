"""A flowsheet's variables, and what the user says about them: values, bounds and guesses."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from typing import Any

from ..errors import did_you_mean
from ..uom import Conversion, UomError, convert, measure
from .document import Sensor, Variable

STATE = ("temperature", "pressure", "enthalpy")
Setting = tuple[str, str, Variable]  # its place, the variable's name, and what is said


@dataclass(frozen=True, slots=True)
class Quantity:
    """A variable. Its numbers are in `uom`, which is "" for a fraction and None for "as given"."""

    name: str
    kind: str  # flow, fraction or another part of a stream; else unit, or variable if the user declared it
    key: str | tuple[str, str]  # its index in the Pyomo variable of that kind
    family: str  # variables of one family have like values, so one can stand in for another as a start
    uom: str | None = None
    lower: float | None = None
    upper: float | None = None
    value: float | None = None
    guess: float | None = None
    typical: float = 1.0

    @property
    def stream(self) -> str | None:
        if self.kind in ("unit", "variable"):
            return None
        return self.key if isinstance(self.key, str) else self.key[0]


def apply_settings(
    quantities: dict[str, Quantity],
    settings: Iterable[Setting],
    owners: Collection[str],
    atmosphere: float,
    problems: list[str],
) -> dict[str, tuple[str, Sensor]]:
    """Fixes, bounds and declares `quantities`. Returns the soft sensors among the settings, with their places."""
    soft: dict[str, tuple[str, Sensor]] = {}
    valued: dict[str, str] = {}
    for place, name, variable in settings:
        owner, dot, rest = name.partition("[")[0].rpartition(".")
        if name not in quantities and dot and (owner in owners or (owners and rest in ("flow", "fraction"))):
            problems.append(f"{place}: {unknown_name(name, quantities)}")
            continue
        try:
            if variable.value is not None and valued.setdefault(name, place) != place:
                raise ValueError(f"{valued[name]} gives its value already. Remove one of the two.")
            declared = Quantity(name, "variable", name, "", variable.uom or None)
            quantity = _specify(quantities.get(name, declared), variable, atmosphere)
            if variable.sigma or variable.tolerance:
                if variable.value is None:
                    raise ValueError("a `sigma` or `tolerance` needs the `value` that it is about. Add it.")
                accuracy: dict[str, Any] = {"sigma": variable.sigma, "tolerance": variable.tolerance}
                soft[name] = place, Sensor(measures=name, value=variable.value, uom=variable.uom, **accuracy)
                quantity = replace(quantity, value=None)
            quantities[name] = quantity
        except ValueError as error:
            problems.append(f"{place}: {error}")
            quantities.setdefault(name, Quantity(name, "variable", name, ""))
    return soft


def unknown_name(name: str, known: dict[str, Quantity]) -> str:
    """A sentence on a name that is no variable, with the likeliest remedy."""
    stream, _, rest = name.rpartition(".")
    if f"{name}.flow" in known:
        return f"'{name}' is a stream, not a variable. Write '{name}.flow'."
    if f"{stream}.fraction[{rest}]" in known:
        return f"there is no variable '{name}'. Write '{stream}.fraction[{rest}]'."
    if f"{stream}.flow" in known and rest in STATE:
        return f"stream '{stream}' has no {rest}. Give it a `fluid` under `streams`."
    if rest in ("inventory", "level") and f"{stream}.accumulation" in known:
        return f"only a sensor can use '{name}'. Write '{stream}.opening_{rest}' or '{stream}.closing_{rest}'."
    near = [other for other in known if other[:2] == name[:2]][:2000] if len(known) > 2000 else known
    remedy = " Name its stream in a unit and its component in `components`, or declare it under `variables`."
    return f"there is no variable '{name[:200]}'.{did_you_mean(name, near) or remedy}"


def _specify(quantity: Quantity, variable: Variable, atmosphere: float) -> Quantity:
    to_own = Conversion()
    if variable.uom:
        measure(variable.uom)
        if quantity.uom is None:
            raise UomError(f"'{variable.uom}' has nothing to convert to. Add `uom: {{flow: ...}}`.")
        to_own = convert(variable.uom, quantity.uom, atmosphere)
    given = variable.model_dump(exclude_unset=True, exclude={"uom", "sigma", "tolerance"})
    numbers: dict[str, Any] = {key: None if number is None else to_own(number) for key, number in given.items()}
    quantity = replace(quantity, **numbers)
    lower = -float("inf") if quantity.lower is None else quantity.lower
    upper = float("inf") if quantity.upper is None else quantity.upper
    if lower > upper:
        raise ValueError(f"lower ({lower:g}) is above upper ({upper:g}). Correct one of them.")
    if quantity.value is not None and not lower <= quantity.value <= upper:
        limits = f"{lower:g}..{upper:g} {quantity.uom or ''}".rstrip()
        raise ValueError(f"value {quantity.value:g} is outside {limits}. Correct it, its `uom`, or the bounds.")
    return quantity
