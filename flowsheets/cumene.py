"""Cumene from benzene and propylene, after Bassetto (2019). The design feeds are theirs; the rest is made up."""

from collections.abc import Mapping
from math import exp
from typing import Any, Literal

import numpy as np

from recon import Flowsheet, InputError

from .generator import Fault, Hold, SimulatedHistory, generate

Splits = Literal["estimated", "constant"]

FRESH_BENZENE, FRESH_C3, PROPYLENE_PURITY = 98.78, 101.93, 0.95  # kmol/h, and a mole fraction
# What the operators set. Fresh benzene makes up for whatever is used or lost.
DESIGN = {
    "fresh_c3.flow": FRESH_C3,
    "recycle.flow": 108.0,
    "reactor_temperature": 358.0,
    "benzene_reflux_ratio": 0.44,
    "cumene_reflux_ratio": 0.63,
}
# The share of a component that leaves by this outlet, at the design point.
COLUMN_SPLITS = {
    "benzene_column": {"crude": {"benzene": 0.004}, "recycle": {"cumene": 0.015}},
    "cumene_column": {"heavies": {"cumene": 0.01}, "product": {"dipb": 0.04}},
}
_FLASH_SPLITS = {"propylene": 0.66, "propane": 0.62, "benzene": 0.03523, "cumene": 0.003}
_ABSENT = {
    "fresh_benzene": ["propylene", "propane", "cumene", "dipb"],
    "fresh_c3": ["benzene", "cumene", "dipb"],
    "benzene_feed": ["dipb"],
    "reactor_feed": ["dipb"],
    "off_gas": ["dipb"],
    "recycle": ["dipb"],
    "crude": ["propylene", "propane"],
    "product": ["propylene", "propane"],
    "heavies": ["benzene", "propylene", "propane"],
}
_METERS = {
    "FI101": "fresh_benzene", "FI102": "fresh_c3", "FI103": "benzene_feed", "FI104": "reactor_feed",
    "FI201": "effluent", "FI202": "off_gas", "FI203": "liquid",
    "FI301": "recycle", "FI302": "crude", "FI401": "product", "FI402": "heavies",
}  # fmt: skip
_ANALYSERS = {
    "AI102": ("fresh_c3", ["propane"]),
    "AI104": ("reactor_feed", ["benzene", "propylene"]),
    "AI201": ("effluent", ["benzene", "propylene", "propane", "cumene", "dipb"]),
    "AI202": ("off_gas", ["benzene", "propylene", "propane", "cumene"]),
    "AI301": ("recycle", ["propane", "cumene"]),
    "AI302": ("crude", ["benzene", "dipb"]),
    "AI401": ("product", ["benzene", "dipb"]),
    "AI402": ("heavies", ["cumene"]),
}
# The middle of each regime, as multiples of the design's feed, recycle per feed, and temperature.
_REGIMES = {"design": (1.0, 1.0, 1.0), "turndown": (0.75, 1.15, 0.98), "high_rate": (1.2, 0.87, 1.02)}
FAULTS = [Fault("FI203", "gain", 0.07, 0.3), Fault("FI401", "drift", -12.0, 0.5)]


def flowsheet(splits: Splits = "estimated") -> Flowsheet:
    """The columns' split fractions are `estimated` from the analysers, or `constant` at their design values."""
    if splits not in ("estimated", "constant"):
        raise InputError(f"splits: expected 'estimated' or 'constant'; found {splits!r}.")

    def shares(design: Mapping[str, float], fixed: bool) -> dict[str, Any]:
        return {component: share if fixed else {"guess": share} for component, share in design.items()}

    components = ["benzene", "propylene", "propane", "cumene", "dipb"]
    plant = Flowsheet("cumene", components=components, composition="complete", basis="mole", uom={"flow": "kmol/h"})
    plant.substance("dipb", formula="C12H18")
    plant.mixer("benzene_drum", inlets=["fresh_benzene", "recycle"], outlet="benzene_feed")
    plant.mixer("vaporiser", inlets=["benzene_feed", "fresh_c3"], outlet="reactor_feed")
    plant.reactor(
        "reactor",
        inlets="reactor_feed",
        outlets="effluent",
        reactions={"main": "benzene + propylene -> cumene", "side": "cumene + propylene -> dipb"},
        conversion={"propylene": {"guess": 0.99}},
    )
    vented = {"off_gas": shares(_FLASH_SPLITS, fixed=False)}
    plant.separator("flash", inlets="effluent", outlets=["off_gas", "liquid"], component_split=vented)
    for column, feed, outlets in (
        ("benzene_column", "liquid", ["recycle", "crude"]),
        ("cumene_column", "crude", ["product", "heavies"]),
    ):
        divided = {outlet: shares(design, splits == "constant") for outlet, design in COLUMN_SPLITS[column].items()}
        plant.separator(column, inlets=feed, outlets=outlets, component_split=divided)
    for stream, absent in _ABSENT.items():
        for component in absent:
            plant.variable(f"{stream}.fraction[{component}]", value=0)
    plant.variable("fresh_benzene.flow", guess=FRESH_BENZENE)
    plant.variable("fresh_c3.flow", guess=FRESH_C3)
    plant.variable("fresh_c3.fraction[propylene]", guess=PROPYLENE_PURITY)
    plant.variable("side_ratio", guess=0.017)
    plant.equation("side_ratio", "reactor.extent[side] = side_ratio*reactor.extent[main]")

    for tag, stream in _METERS.items():
        plant.sensor(tag, f"{stream}.flow", tolerance={"percent": 2, "absolute": 0.02})
    for tag, (stream, peaks) in _ANALYSERS.items():
        for component in peaks:
            accuracy = {"percent": 3, "absolute": 0.002}
            plant.sensor(f"{tag}_{component}", f"{stream}.fraction[{component}]", tolerance=accuracy, uom="%")
    plant.variable("reactor_temperature", uom="degC")
    plant.sensor("TI201", "reactor_temperature", tolerance=1.0)
    for tag, ratio in (("FFI301", "benzene_reflux_ratio"), ("FFI401", "cumene_reflux_ratio")):
        plant.variable(ratio)
        plant.sensor(tag, ratio, tolerance="2%")

    made = "product.flow*product.fraction[cumene]"
    plant.kpi("production", made)
    plant.kpi("purity_percent", "100*product.fraction[cumene]")
    plant.kpi("benzene_yield", f"{made}/fresh_benzene.flow")
    plant.kpi("propylene_yield", f"{made}/(fresh_c3.flow*fresh_c3.fraction[propylene])")
    return plant


def specifications(operation: Mapping[str, float] = DESIGN, *, varying_splits: bool = True) -> dict[str, float]:
    """For `simulate`: these settings, with what the simulated reactor, flash and columns truly do at them."""
    feed, recycle, _, first_reflux, second_reflux = (operation[name] / DESIGN[name] - 1 for name in DESIGN)
    heat = (operation["reactor_temperature"] - DESIGN["reactor_temperature"]) / 10
    # A column separates worse under more load and with less reflux.
    exponents = {
        ("crude", "benzene"): 0.9 * feed + 1.1 * recycle - 1.5 * first_reflux,
        ("recycle", "cumene"): 0.6 * feed + 0.5 * recycle - 2.2 * first_reflux,
        ("heavies", "cumene"): 1.4 * feed - 1.6 * second_reflux,
        ("product", "dipb"): 0.8 * feed - 2.5 * second_reflux,
    }
    return {
        **operation,
        "fresh_c3.fraction[propylene]": PROPYLENE_PURITY,
        "reactor.conversion[propylene]": 1 - 0.01 * exp(1.5 * feed - 0.4 * heat),
        "side_ratio": 0.017 * exp(0.25 * heat + feed - recycle),
        **{f"flash.component_split[off_gas,{component}]": share for component, share in _FLASH_SPLITS.items()},
        **{
            f"{column}.component_split[{outlet},{component}]": share
            * exp(varying_splits * exponents[outlet, component])
            for column, outlets in COLUMN_SPLITS.items()
            for outlet, design in outlets.items()
            for component, share in design.items()
        },
    }


def simulated_history(seed: int = 0, *, varying_splits: bool = True, faults: bool = True) -> SimulatedHistory:
    """70 operating points in three regimes. The columns' true splits follow the operating point, unless told not to."""
    random, holds = np.random.default_rng(seed), []
    for number in range(70):
        regime = list(_REGIMES)[number // 8 % 3]
        feed, recycle, heat = _REGIMES[regime] * (1 + random.uniform(-1, 1, 3) * [0.08, 0.08, 0.008])
        multiples = [feed, feed * recycle, heat, *random.uniform(0.8, 1.2, 2)]
        operation = {name: float(DESIGN[name] * multiple) for name, multiple in zip(DESIGN, multiples, strict=True)}
        holds.append(Hold(regime, random.uniform(9, 13), specifications(operation, varying_splits=varying_splits)))
    drivers = ["fresh_c3.flow", "recycle.flow", "reactor_temperature"]
    return generate(flowsheet(), holds, drivers, FAULTS if faults else [], seed)
