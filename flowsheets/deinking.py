"""A newsprint deinking line with too few instruments, in the manner of Brown et al. Its figures are made up."""

from typing import Any, Literal

import numpy as np

from recon import Flowsheet, InputError

from .generator import Fault, Hold, SimulatedHistory, generate

Ratios = Literal["constant", "soft", "free"]

# Feed, first outlet and last outlet; then the last one's share of the flow, of the solids and of the ink.
SEPARATORS = {
    "coarse_screen": ("pulp", "coarse_accepts", "coarse_rejects", 0.01, 0.03, 0.04),
    "primary_flotation": ("flotation_feed", "floated", "foam", 0.12, 0.16, 0.75),
    "secondary_flotation": ("foam", "foam_accepts", "ink_sludge", 0.15, 0.42, 0.85),
    "primary_cleaners": ("cleaner_feed", "cleaned", "cleaner_rejects", 0.08, 0.18, 0.30),
    "secondary_cleaners": ("secondary_feed", "recovered", "grit", 0.04, 0.10, 0.25),
    "fine_screen": ("screen_feed", "screened", "fine_rejects", 0.12, 0.20, 0.22),
    "secondary_screen": ("fine_rejects", "rescreened", "stickies", 0.04, 0.08, 0.10),
    "disc_filter": ("screened", "filtrate", "thick_stock", 0.09, 0.96, 0.60),
    "press": ("thick_stock", "pressate", "product", 0.32, 0.97, 0.75),
    "clarifier": ("pressate", "clarified", "clarifier_sludge", 0.10, 0.90, 0.92),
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
_REGIMES = {"full_rate": 1.0, "night_rate": 0.75}
FAULTS = [Fault("FI104", "gain", 0.2, 0.5)]


def flowsheet(ratios: Ratios = "soft") -> Flowsheet:
    """The separators' ratios are `constant`, `soft` sensors good to a fifth, or `free` to be anything."""
    if ratios not in ("constant", "soft", "free"):
        raise InputError(f"ratios: expected 'constant', 'soft' or 'free'; found {ratios!r}.")

    def ratio(share: float) -> Any:
        soft = {"value": share, "tolerance": round(0.2 * min(share, 1 - share), 6)}
        return {"constant": share, "soft": soft, "free": {"guess": share}}[ratios]

    plant = Flowsheet("deinking", components=["fibre", "ink"], solids=["fibre", "ink"], uom={"flow": "t/h"})
    plant.mixer("pulper", inlets=["wastepaper", "pulper_water"], outlet="pulp")
    plant.mixer(
        "flotation_chest", inlets=["coarse_accepts", "flotation_water", "foam_accepts"], outlet="flotation_feed"
    )
    plant.mixer("cleaner_pump", inlets=["floated", "recovered"], outlet="cleaner_feed")
    plant.mixer("reject_pump", inlets=["cleaner_rejects", "cleaner_water"], outlet="secondary_feed")
    plant.mixer("screen_pump", inlets=["cleaned", "rescreened"], outlet="screen_feed")
    for name, (feed, first, last, of_flow, of_solids, of_ink) in SEPARATORS.items():
        plant.separator(
            name,
            inlets=feed,
            outlets=[first, last],
            reject_ratio=ratio(of_flow),
            solids_reject_ratio=ratio(of_solids),
            component_split={last: {"ink": ratio(of_ink)}},
        )
    plant.mixer("white_water_chest", inlets=["filtrate", "clarified", "fresh_water"], outlet="white_water")
    plant.splitter(
        "white_water_header", inlet="white_water", outlets=["pulper_water", "flotation_water", "cleaner_water", "purge"]
    )
    for component in ("fibre", "ink"):
        plant.variable(f"fresh_water.fraction[{component}]", value=0)

    flows = ["wastepaper", "pulper_water", "flotation_water", "flotation_feed", "cleaner_water", "fresh_water"]
    for number, stream in enumerate([*flows, "thick_stock"], 101):
        plant.sensor(f"FI{number}", f"{stream}.flow", tolerance="3%")
    for number, stream in enumerate(["pulp", "flotation_feed", "thick_stock"], 201):
        plant.sensor(f"NI{number}", f"{stream}.consistency", tolerance="8%")
    plant.sensor("AI301", "product.fraction[ink]", tolerance="15%")

    fibre_in, fibre_out, ink_in, ink_out = (
        f"{stream}.flow*{stream}.fraction[{component}]"
        for component in ("fibre", "ink")
        for stream in ("wastepaper", "product")
    )
    plant.kpi("production", "product.flow*product.consistency")
    plant.kpi("fibre_yield", f"{fibre_out}/({fibre_in})")
    plant.kpi("ink_removal", f"1 - {ink_out}/({ink_in})")
    plant.kpi("effluent_solids", "purge.flow*purge.consistency")
    return plant


def operating_point() -> dict[str, float]:
    """Every variable, simulated at the constant ratios."""
    values = flowsheet("constant").simulate(OPERATION).variables["value"]
    return {str(name): float(value) for name, value in values.items()}


def design_study() -> dict[str, Any]:
    """For `recon.design_sensors`: any flow, consistency or ink content may be measured, at a price."""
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
    """Two production rates. So few instruments can isolate only a large fault, on a meter that the others check."""
    random, holds = np.random.default_rng(seed), []
    for regime in list(_REGIMES) * 12:
        rate = _REGIMES[regime] * random.uniform(0.95, 1.05)
        settings = {
            name: value * (rate * random.uniform(0.97, 1.03) if name.endswith(".flow") else 1.0)
            for name, value in OPERATION.items()
        }
        holds.append(Hold(regime, random.uniform(10, 14), settings))
    return generate(flowsheet(), holds, ["wastepaper.flow"], FAULTS, seed)
