"""Cumene from benzene and propylene, after Bassetto (2019). The design feeds are theirs; the rest is made up."""

from collections.abc import Mapping
from math import exp
from typing import Any, Literal

import numpy as np

from recon import Flowsheet, InputError

from .generator import Hold, PlantedFault, SimulatedHistory, generate

Splits = Literal["estimated", "constant"]

FRESH_BENZENE = 98.78  # kmol/h
FRESH_C3 = 101.93  # kmol/h
PROPYLENE_PURITY = 0.95  # a mole fraction
_UNCONVERTED = 0.01  # the share of the propylene that passes the reactor, at the design point
_SIDE_RATIO = 0.017  # the side reaction's extent over the main one's, at the design point
_TEMPERATURE_STEP = 10  # K, the unit in which the reactor's response is written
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
    "FI101": "fresh_benzene",
    "FI102": "fresh_c3",
    "FI103": "benzene_feed",
    "FI104": "reactor_feed",
    "FI201": "effluent",
    "FI202": "off_gas",
    "FI203": "liquid",
    "FI301": "recycle",
    "FI302": "crude",
    "FI401": "product",
    "FI402": "heavies",
}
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
_SPREAD = [0.08, 0.08, 0.008]  # of those three within a regime, as shares either way
_REFLUX_RANGE = (0.8, 1.2)  # multiples of each design reflux ratio
_HOLDS = 70
_HOLDS_PER_CAMPAIGN = 8
_HOLD_HOURS = (9, 13)  # the range of each operating point's length
FAULTS = [PlantedFault("FI203", "gain", 0.07, 0.3), PlantedFault("FI401", "drift", -12.0, 0.5)]


def flowsheet(splits: Splits = "estimated") -> Flowsheet:
    """Make the flowsheet.

    Parameters
    ----------
    splits : {"estimated", "constant"}, default "estimated"
        Whether the columns' split fractions are estimated from the analysers, or fixed at their design values.

    Returns
    -------
    Flowsheet
        A reactor, a flash, two columns and a benzene recycle.
    """
    if splits not in ("estimated", "constant"):
        raise InputError(f"splits: expected 'estimated' or 'constant'; found {splits!r}.")
    components = ["benzene", "propylene", "propane", "cumene", "dipb"]
    plant = Flowsheet("cumene", components=components, composition="complete", basis="mole", uom={"flow": "kmol/h"})
    plant.substance("dipb", formula="C12H18")
    _add_units(plant, fixed_splits=splits == "constant")
    _add_sensors(plant)

    cumene_made = "product.flow*product.fraction[cumene]"
    plant.kpi("production", cumene_made)
    plant.kpi("purity_percent", "100*product.fraction[cumene]")
    plant.kpi("benzene_yield", f"{cumene_made}/fresh_benzene.flow")
    plant.kpi("propylene_yield", f"{cumene_made}/(fresh_c3.flow*fresh_c3.fraction[propylene])")
    return plant


def _split_settings(shares: Mapping[str, float], fixed: bool) -> dict[str, Any]:
    """Return the settings that fix some split fractions, or that only start from them."""
    return {component: share if fixed else {"guess": share} for component, share in shares.items()}


def _add_units(plant: Flowsheet, fixed_splits: bool) -> None:
    plant.mixer("benzene_drum", inlets=["fresh_benzene", "recycle"], outlet="benzene_feed")
    plant.mixer("vaporiser", inlets=["benzene_feed", "fresh_c3"], outlet="reactor_feed")
    plant.reactor(
        "reactor",
        inlets="reactor_feed",
        outlets="effluent",
        reactions={"main": "benzene + propylene -> cumene", "side": "cumene + propylene -> dipb"},
        conversion={"propylene": {"guess": 0.99}},
    )
    vented = {"off_gas": _split_settings(_FLASH_SPLITS, fixed=False)}
    plant.separator("flash", inlets="effluent", outlets=["off_gas", "liquid"], component_split=vented)
    for column, feed, outlets in (
        ("benzene_column", "liquid", ["recycle", "crude"]),
        ("cumene_column", "crude", ["product", "heavies"]),
    ):
        divided = {outlet: _split_settings(design, fixed_splits) for outlet, design in COLUMN_SPLITS[column].items()}
        plant.separator(column, inlets=feed, outlets=outlets, component_split=divided)
    for stream, absent in _ABSENT.items():
        for component in absent:
            plant.variable(f"{stream}.fraction[{component}]", value=0)
    plant.variable("fresh_benzene.flow", guess=FRESH_BENZENE)
    plant.variable("fresh_c3.flow", guess=FRESH_C3)
    plant.variable("fresh_c3.fraction[propylene]", guess=PROPYLENE_PURITY)
    plant.variable("side_ratio", guess=_SIDE_RATIO)
    plant.equation("side_ratio", "reactor.extent[side] = side_ratio*reactor.extent[main]")


def _add_sensors(plant: Flowsheet) -> None:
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


def specifications(operation: Mapping[str, float] = DESIGN, *, varying_splits: bool = True) -> dict[str, float]:
    """Work out what the simulated reactor, flash and columns truly do at some settings.

    Each response is its design value times the exponential of a sum of made-up sensitivities.

    Parameters
    ----------
    operation : dict of float, default DESIGN
        A value for each key of `DESIGN`: what the operators set.
    varying_splits : bool, default True
        Whether the columns' split fractions follow the operating point. If not, they keep their design values.

    Returns
    -------
    dict of float
        Specifications for `Flowsheet.simulate`, `operation` included.
    """
    change = {name: operation[name] / design - 1 for name, design in DESIGN.items()}
    feed = change["fresh_c3.flow"]
    recycle = change["recycle.flow"]
    benzene_reflux = change["benzene_reflux_ratio"]
    cumene_reflux = change["cumene_reflux_ratio"]
    heat = (operation["reactor_temperature"] - DESIGN["reactor_temperature"]) / _TEMPERATURE_STEP

    values = dict(operation)
    values["fresh_c3.fraction[propylene]"] = PROPYLENE_PURITY
    # More feed leaves less time to react. More heat speeds up both reactions, and more benzene hinders the side one.
    values["reactor.conversion[propylene]"] = 1 - _UNCONVERTED * exp(1.5 * feed - 0.4 * heat)
    values["side_ratio"] = _SIDE_RATIO * exp(0.25 * heat + feed - recycle)
    for component, share in _FLASH_SPLITS.items():
        values[f"flash.component_split[off_gas,{component}]"] = share

    # A column separates worse under more load and with less reflux.
    exponents = {
        ("crude", "benzene"): 0.9 * feed + 1.1 * recycle - 1.5 * benzene_reflux,
        ("recycle", "cumene"): 0.6 * feed + 0.5 * recycle - 2.2 * benzene_reflux,
        ("heavies", "cumene"): 1.4 * feed - 1.6 * cumene_reflux,
        ("product", "dipb"): 0.8 * feed - 2.5 * cumene_reflux,
    }
    for column, outlets in COLUMN_SPLITS.items():
        for outlet, shares in outlets.items():
            for component, share in shares.items():
                factor = exp(exponents[outlet, component]) if varying_splits else 1.0
                values[f"{column}.component_split[{outlet},{component}]"] = share * factor
    return values


def simulated_history(seed: int = 0, *, varying_splits: bool = True, faults: bool = True) -> SimulatedHistory:
    """Simulate 70 operating points in three regimes.

    Parameters
    ----------
    seed : int, default 0
        The same seed gives the same history.
    varying_splits : bool, default True
        Whether the columns' true split fractions follow the operating point.
    faults : bool, default True
        Whether to plant a gain error on FI203 and a drift on FI401.

    Returns
    -------
    SimulatedHistory
        The readings, with the truth beside them.
    """
    random = np.random.default_rng(seed)
    holds = []
    for number in range(_HOLDS):
        regime = list(_REGIMES)[number // _HOLDS_PER_CAMPAIGN % len(_REGIMES)]
        feed, recycle, heat = _REGIMES[regime] * (1 + random.uniform(-1, 1, len(_SPREAD)) * _SPREAD)
        multiples = [feed, feed * recycle, heat, *random.uniform(*_REFLUX_RANGE, 2)]  # in the order of DESIGN
        operation = {name: float(DESIGN[name] * multiple) for name, multiple in zip(DESIGN, multiples, strict=True)}
        hours = random.uniform(*_HOLD_HOURS)
        holds.append(Hold(regime, hours, specifications(operation, varying_splits=varying_splits)))
    drivers = ["fresh_c3.flow", "recycle.flow", "reactor_temperature"]
    return generate(flowsheet(), holds, drivers, FAULTS if faults else [], seed)
