"""The flowsheet's unit of measure for each kind of quantity, and its way to SI."""

from functools import cached_property
from typing import Any, NamedTuple

from ..errors import listing
from ..uom import STANDARD_ATMOSPHERE, Conversion, UomError, as_difference, conversion, convert, measure
from .document import Document

# What each is in, unless the flowsheet's `uom` names another.
_DEFAULTS = {
    "temperature": "K", "pressure": "Pa", "enthalpy": "J/kg", "density": "kg/m3", "volume_flow": "m3/h",
    "standard_flow": "Nm3/h", "mass_flow": "kg/h", "mole_flow": "kmol/h", "dry_flow": "t/h", "power": "kW",
    "ua": "kW/K", "volume": "m3", "duration": "h",
}  # fmt: skip
_STATE = ("temperature", "pressure", "enthalpy", "density", "volume", "duration")  # these owe nothing to flow
_AMOUNTS = {"mass": "kg", "mole": "mol"}
_DIFFERENCES = ("temperature_difference", "pressure_difference")


class MissingSpecification(ValueError):
    """What a unit or stream lacks, with the remedy. The caller adds where it stands."""


class Scale(NamedTuple):
    uom: str | None  # "" for a pure number, None for "as given"
    factor: float = 1.0
    offset: float = 0.0

    def to_si(self, value: Any) -> Any:
        value = value if self.factor == 1 else value * self.factor
        return value + self.offset if self.offset else value

    def from_si(self, value: Any) -> Any:
        value = value - self.offset if self.offset else value
        return value if self.factor == 1 else value / self.factor


class Scales:
    def __init__(self, document: Document, problems: list[str]) -> None:
        self.basis, self.atmosphere = document.basis, STANDARD_ATMOSPHERE
        self._given: dict[str, str] = {}
        self._known: dict[str, Scale] = {"": Scale("")}
        if document.atmosphere:
            self._set_atmosphere(document.atmosphere, problems)
        for quantity, uom in document.uom.model_dump(exclude_none=True).items():
            try:
                measure(uom)
                if quantity in _DEFAULTS and not (quantity == "enthalpy" and _fits(uom, "J/mol")):
                    convert(uom, _DEFAULTS[quantity])
                self._given[quantity] = uom
            except UomError as error:
                problems.append(f"uom.{quantity}: {error}")
        self.flow_uom = self._given.get("flow")

    def __getitem__(self, quantity: str) -> Scale:
        if quantity not in self._known:
            self._known[quantity] = self._find(quantity)
        return self._known[quantity]

    @cached_property
    def enthalpy_per(self) -> str:
        return "mole" if "enthalpy" in self._given and _fits(self._given["enthalpy"], "J/mol") else "mass"

    def require_amounts(self) -> None:
        """Flows must count what `basis` says before anything physical is derived from them."""
        if self.flow_uom and not _fits(self.flow_uom, f"{_AMOUNTS[self.basis]}/s"):
            raise MissingSpecification(
                f"it needs flows by {self.basis}, as `basis` says, but they are in {self.flow_uom}. Correct `basis` or "
                "`uom.flow`; a volumetric meter measures `STREAM.volume_flow`."
            )

    def _find(self, quantity: str) -> Scale:
        if quantity in _DIFFERENCES:
            whole = self[quantity.removesuffix("_difference")]
            uom = whole.uom if whole.uom in ("K", "Pa") else as_difference(whole.uom or "")
            return Scale(uom, whole.factor)
        if quantity in _STATE:
            return self._scale(self._given.get(quantity, _DEFAULTS[quantity]))
        if quantity not in (*_DEFAULTS, "flow", "inventory"):
            known = listing([*_DEFAULTS, "flow", "inventory", *_DIFFERENCES], 20)
            raise MissingSpecification(f"'{quantity}' is not a kind of quantity. Use one of {known}.")
        if not self.flow_uom:
            return self._as_given(quantity)
        if quantity == "flow":
            return self._scale(self.flow_uom)
        if quantity == "inventory":
            return self._inventory(self.flow_uom)
        self.require_amounts()
        like_flow = quantity == f"{self.basis}_flow" or (quantity, self.basis) == ("dry_flow", "mass")
        return self._scale(self._given.get(quantity, self.flow_uom if like_flow else _DEFAULTS[quantity]))

    def _as_given(self, quantity: str) -> Scale:
        """Without a unit for flow, a duty is a flow times an enthalpy, each in its own numbers."""
        if quantity not in self._given:
            if quantity in ("flow", "dry_flow", f"{self.basis}_flow"):
                return Scale(None)
            if quantity in ("power", "ua") and self.enthalpy_per == self.basis:
                return Scale(None, self["enthalpy"].factor / (self["temperature"].factor if quantity == "ua" else 1))
        raise MissingSpecification(
            f"its {quantity.replace('_', ' ')} needs to know what flows are in. Add `uom: {{flow: t/h}}` or such."
        )

    def _inventory(self, flow_uom: str) -> Scale:
        amount = flow_uom.partition("/")[0].strip()
        for uom in [self._given["inventory"]] if "inventory" in self._given else [amount, "t", "kmol", "m3"]:
            if (measure(uom).si / measure("s").si).dimensionality == measure(flow_uom).si.dimensionality:
                return self._scale(uom)
        raise MissingSpecification(
            f"its inventory cannot fill at a rate in {flow_uom}. Correct `uom.inventory` or `uom.flow`."
        )

    def _scale(self, uom: str) -> Scale:
        if uom in ("K", "Pa", "J/kg"):  # spares loading pint
            return Scale(uom)
        found = measure(uom)
        return Scale(uom, found.to_si.factor, found.to_si.offset + found.gauge * self.atmosphere)

    def _set_atmosphere(self, text: str, problems: list[str]) -> None:
        number, _, uom = text.strip().partition(" ")
        try:
            to_pascal = Conversion(0.0) if measure(uom).gauge else convert(uom, "Pa")
            pressure = to_pascal(float(number))
        except ValueError:
            pressure = 0.0
        if 3e4 < pressure < 2e5:
            self.atmosphere = pressure
        else:
            problems.append(f"atmosphere: '{text}' is no air pressure. Write it absolute, like '79 kPa' or '14.2 psi'.")


def _fits(uom: str, like: str) -> bool:
    return conversion(measure(uom), measure(like)) is not None
