"""A newsprint deinking line with too few instruments, in the manner of Brown et al. Its figures are made up."""

from typing import Any, Literal, NamedTuple

import numpy as np

from recon import Flowsheet, InputError

from .generator import Hold, PlantedFault, SimulatedHistory, generate

Ratios = Literal["constant", "soft", "free"]


class _Separator(NamedTuple):
    feed: str
    first_outlet: str
    last_outlet: str
    # The shares that leave by the last outlet:
    of_flow: float
    of_solids: float
    of_ink: float


SEPARATORS = {
    "coarse_screen": _Separator("pulp", "coarse_accepts", "coarse_rejects", 0.01, 0.03, 0.04),
    "primary_flotation": _Separator("flotation_feed", "floated", "foam", 0.12, 0.16, 0.75),
    "secondary_flotation": _Separator("foam", "foam_accepts", "ink_sludge", 0.15, 0.42, 0.85),
    "primary_cleaners": _Separator("cleaner_feed", "cleaned", "cleaner_rejects", 0.08, 0.18, 0.30),
    "secondary_cleaners": _Separator("secondary_feed", "recovered", "grit", 0.04, 0.10, 0.25),
    "fine_screen": _Separator("screen_feed", "screened", "fine_rejects", 0.12, 0.20, 0.22),
    "secondary_screen": _Separator("fine_rejects", "rescreened", "stickies", 0.04, 0.08, 0.10),
    "disc_filter": _Separator("screened", "filtrate", "thick_stock", 0.09, 0.96, 0.60),
    "press": _Separator("thick_stock", "pressate", "product", 0.32, 0.97, 0.75),
    "clarifier": _Separator("pressate", "clarified", "clarifier_sludge", 0.10, 0.90, 0.92),
}
# What the operators set, in t/h and mass fractions. With the ratios it fixes everything else.
OPERATION = {
    "wastepaper.flow": 20.0,
    "wastepaper.fraction[fibre]": 0.88,
    "wastepaper.fraction[ink]": 0.02,
    "fresh_water.flow": 180.0,
    "pulper_water.flow": 380.0,
    "flotation_water.flow": 1050.0,
    "cleaner_water.flow": 170.0,
}
_REGIMES = {"full_rate": 1.0, "night_rate": 0.75}  # multiples of the flows in OPERATION
_RATE_RANGE = (0.95, 1.05)  # multiples of a regime's rate, from hold to hold
_FLOW_RANGE = (0.97, 1.03)  # further multiples, for each flow by itself
_DAYS = 12
_HOLD_HOURS = (10, 14)  # the range of each operating point's length
_SOFT_TOLERANCE = 0.2  # of a ratio's distance from 0 or 1, whichever is nearer
_TOLERANCE_DECIMALS = 6  # so that a saved flowsheet is tidy
FAULTS = [PlantedFault("FI104", "gain", 0.2, 0.5)]


def flowsheet(ratios: Ratios = "soft") -> Flowsheet:
    """Make the flowsheet.

    Parameters
    ----------
    ratios : {"soft", "constant", "free"}, default "soft"
        Whether the separators' ratios are soft sensors good to a fifth, fixed, or free to be anything.

    Returns
    -------
    Flowsheet
        Screens, cleaners, flotation and white-water loops, with 11 instruments.
    """
    if ratios not in ("constant", "soft", "free"):
        raise InputError(f"ratios: expected 'constant', 'soft' or 'free'; found {ratios!r}.")
    plant = Flowsheet("deinking", components=["fibre", "ink"], solids=["fibre", "ink"], uom={"flow": "t/h"})
    _add_units(plant, ratios)
    _add_sensors(plant)

    def carried(stream: str, component: str) -> str:
        return f"{stream}.flow*{stream}.fraction[{component}]"

    plant.kpi("production", "product.flow*product.consistency")
    plant.kpi("fibre_yield", f"{carried('product', 'fibre')}/({carried('wastepaper', 'fibre')})")
    plant.kpi("ink_removal", f"1 - {carried('product', 'ink')}/({carried('wastepaper', 'ink')})")
    plant.kpi("effluent_solids", "purge.flow*purge.consistency")
    return plant


def _ratio_setting(share: float, ratios: Ratios) -> float | dict[str, float]:
    if ratios == "constant":
        return share
    if ratios == "free":
        return {"guess": share}
    tolerance = _SOFT_TOLERANCE * min(share, 1 - share)
    return {"value": share, "tolerance": round(tolerance, _TOLERANCE_DECIMALS)}


def _add_units(plant: Flowsheet, ratios: Ratios) -> None:
    plant.mixer("pulper", inlets=["wastepaper", "pulper_water"], outlet="pulp")
    plant.mixer(
        "flotation_chest", inlets=["coarse_accepts", "flotation_water", "foam_accepts"], outlet="flotation_feed"
    )
    plant.mixer("cleaner_pump", inlets=["floated", "recovered"], outlet="cleaner_feed")
    plant.mixer("reject_pump", inlets=["cleaner_rejects", "cleaner_water"], outlet="secondary_feed")
    plant.mixer("screen_pump", inlets=["cleaned", "rescreened"], outlet="screen_feed")
    for name, separator in SEPARATORS.items():
        plant.separator(
            name,
            inlets=separator.feed,
            outlets=[separator.first_outlet, separator.last_outlet],
            reject_ratio=_ratio_setting(separator.of_flow, ratios),
            solids_reject_ratio=_ratio_setting(separator.of_solids, ratios),
            component_split={separator.last_outlet: {"ink": _ratio_setting(separator.of_ink, ratios)}},
        )
    plant.mixer("white_water_chest", inlets=["filtrate", "clarified", "fresh_water"], outlet="white_water")
    plant.splitter(
        "white_water_header", inlet="white_water", outlets=["pulper_water", "flotation_water", "cleaner_water", "purge"]
    )
    for component in ("fibre", "ink"):
        plant.variable(f"fresh_water.fraction[{component}]", value=0)


def _add_sensors(plant: Flowsheet) -> None:
    flows = ["wastepaper", "pulper_water", "flotation_water", "flotation_feed", "cleaner_water", "fresh_water"]
    for number, stream in enumerate([*flows, "thick_stock"], 101):
        plant.sensor(f"FI{number}", f"{stream}.flow", tolerance="3%")
    for number, stream in enumerate(["pulp", "flotation_feed", "thick_stock"], 201):
        plant.sensor(f"NI{number}", f"{stream}.consistency", tolerance="8%")
    plant.sensor("AI301", "product.fraction[ink]", tolerance="15%")


def operating_point() -> dict[str, float]:
    """Return every variable, simulated at the constant ratios."""
    values = flowsheet("constant").simulate(OPERATION).variables["value"]
    return {str(name): float(value) for name, value in values.items()}


def design_study() -> dict[str, Any]:
    """State a design study in which any flow, consistency or ink content may be measured, at a price.

    Returns
    -------
    dict
        For `recon.design_sensors`, with targets on the four KPIs.
    """
    return {
        "point": operating_point(),
        "catalogue": [
            {"name": "magnetic", "quantity": "flow", "tolerance": "1.5%", "cost": 6000},
            {"name": "microwave", "quantity": "consistency", "tolerance": "4%", "cost": 15000},
            {"name": "optical", "quantity": "fraction[ink]", "tolerance": "10%", "cost": 25000},
        ],
        "targets": [
            {"variable": "production", "max_sigma": "1.5%"},
            {"variable": "fibre_yield", "max_sigma": "1%"},
            {"variable": "ink_removal", "max_sigma": "1%"},
            {"variable": "effluent_solids", "max_sigma": "5%"},
        ],
    }


def simulated_history(seed: int = 0) -> SimulatedHistory:
    """Simulate two production rates.

    So few instruments can isolate only a large fault, on a meter that the others check.

    Parameters
    ----------
    seed : int, default 0
        The same seed gives the same history.

    Returns
    -------
    SimulatedHistory
        The readings, with the truth beside them.
    """
    random = np.random.default_rng(seed)
    holds = []
    for regime in list(_REGIMES) * _DAYS:
        rate = _REGIMES[regime] * random.uniform(*_RATE_RANGE)
        settings = dict(OPERATION)
        for name in settings:
            if name.endswith(".flow"):
                settings[name] *= rate * random.uniform(*_FLOW_RANGE)
        holds.append(Hold(regime, random.uniform(*_HOLD_HOURS), settings))
    return generate(flowsheet(), holds, ["wastepaper.flow"], FAULTS, seed)
