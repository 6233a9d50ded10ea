"""A thermomechanical newsprint mill, after Korbel (2011). The flowsheet and its numbers are made up."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from recon import Flowsheet

from .generator import Hold, PlantedFault, SimulatedHistory, generate

# What the operators and the wood set. Flows are in t/h.
DESIGN = {
    "production": 28.0,
    "specific_energy": 2.0,  # MWh per dry tonne through the main refiners
    "rejects_energy": 1.1,
    "reject_rate": 0.30,  # of the fibre that reaches the screens
    "chips.fraction[fibre]": 0.48,
    "washer_loss": 0.02,
    "recovery": 0.62,  # tonnes of clean steam per MWh of refining
    "steam_economy": 1.35,  # tonnes of steam per tonne dried off
    "machine_loss": 0.015,
    "screen_feed.fraction[fibre]": 0.025,
    "paper.fraction[fibre]": 0.92,
    "pressed.fraction[fibre]": 0.44,
}
GRADE_TAG = "GRADE"


class _Regime(NamedTuple):
    basis_weight: float  # g/m2
    changes: dict[str, float]  # where it departs from the design


_REGIMES = {
    "heavy": _Regime(48.8, {}),
    "heavy_slow": _Regime(48.8, {"production": 22.5, "steam_economy": 1.5}),
    "light": _Regime(45.0, {"production": 26.0, "specific_energy": 2.25}),
    "light_high_rejects": _Regime(45.0, {"production": 26.0, "specific_energy": 2.25, "reject_rate": 0.42}),
}
# Each setting's standard deviation from hold to hold, as a share of it.
_SPREAD = {"production": 0.015, "specific_energy": 0.012, "reject_rate": 0.03, "chips.fraction[fibre]": 0.02}
_USUAL_SPREAD = 0.003
_HOLDS = 48
_HOLDS_PER_CAMPAIGN = 3
_HOLD_HOURS = (9, 13)  # the range of each operating point's length
_METERS = {
    "WI101": "chips",
    "FI102": "washed_chips",
    "FI301": "dilution",
    "FI302": "screen_feed",
    "FI303": "accepts",
    "FI401": "rejects",
    "FI501": "white_water",
    "WI502": "paper",
    "FI601": "recovered_steam",
    "FI602": "boiler_steam",
    "FI603": "dryer_steam",
}
_CONSISTENCIES = {"MI101": "chips", "NI302": "screen_feed", "NI303": "accepts", "NI401": "rejects"}
FAULTS = [PlantedFault("FI303", "gain", 0.09, 0.55)]


def flowsheet() -> Flowsheet:
    """Make the flowsheet. `fibre` is all dry wood and pulp. The rest of each stream is water."""
    plant = Flowsheet("newsprint", components=["fibre"], uom={"flow": "t/h"})
    _add_units(plant)
    _add_equations(plant)
    _add_sensors(plant)
    plant.kpi("fibre_yield", f"{_dry('paper')}/({_dry('chips')})")
    plant.kpi("energy_per_tonne", "(refiner_power + rejects_power + machine_power)/paper.flow")
    return plant


def _dry(stream: str) -> str:
    """Return the expression for a stream's dry flow."""
    return f"{stream}.flow*{stream}.fraction[fibre]"


def _add_units(plant: Flowsheet) -> None:
    plant.process("chip_washer", inlets="chips", outlets=["washed_chips", "fines"])
    plant.process("refiners", inlets=["washed_chips", "refiner_water"], outlets=["pulp", "blow_steam"])
    plant.mixer("latency_chest", inlets=["pulp", "dilution", "refined_rejects"], outlet="screen_feed")
    plant.process("screens", inlets="screen_feed", outlets=["accepts", "rejects"])
    plant.process("rejects_refiner", inlets="rejects", outlets="refined_rejects")
    plant.process("wet_end", inlets="accepts", outlets=["pressed", "white_water"])
    plant.process("dryers", inlets=["pressed", "dryer_steam"], outlets=["paper", "vapour", "condensate"])
    plant.process("reboiler", inlets=["blow_steam", "reboiler_water"], outlets=["recovered_steam", "dirty_condensate"])
    plant.process("boiler", inlets="boiler_water", outlets="boiler_steam")
    plant.mixer("steam_header", inlets=["recovered_steam", "boiler_steam"], outlet="dryer_steam")
    for stream in (
        "refiner_water",
        "blow_steam",
        "dilution",
        "vapour",
        "condensate",
        "reboiler_water",
        "recovered_steam",
        "boiler_water",
    ):
        plant.variable(f"{stream}.fraction[fibre]", value=0)


def _add_equations(plant: Flowsheet) -> None:
    plant.variable("production", guess=DESIGN["production"], lower=0, uom="t/h")
    for name, guess in (("refiner_power", 52.0), ("rejects_power", 12.0), ("machine_power", 13.0)):
        plant.variable(name, guess=guess, lower=0, uom="MW")
    for name in ("specific_energy", "rejects_energy", "recovery", "steam_economy"):
        plant.variable(name, guess=DESIGN[name], lower=0)
    for name in ("reject_rate", "machine_loss"):
        plant.variable(name, guess=DESIGN[name], lower=0, upper=1)
    plant.variable("washer_loss", value=DESIGN["washer_loss"], tolerance="50%", lower=0, upper=1)
    plant.variable("pulp.fraction[fibre]", value=0.45)
    equations = {
        "production": "production = paper.flow",
        "washer_loss": "fines.flow = washer_loss*chips.flow",
        "washing": "fines.fraction[fibre] = chips.fraction[fibre]",
        "refining": f"refiner_power = specific_energy*{_dry('washed_chips')}",
        "flashing": "blow_steam.flow = refiner_power",  # about a tonne per MWh
        "screening": f"{_dry('rejects')} = reject_rate*{_dry('screen_feed')}",
        "thickening": "rejects.fraction[fibre] = 1.5*screen_feed.fraction[fibre]",
        "rejects_refining": f"rejects_power = rejects_energy*{_dry('rejects')}",
        "retention": f"{_dry('white_water')} = machine_loss*{_dry('accepts')}",
        "drives": "machine_power = 6 + 0.25*paper.flow",
        "drying": "dryer_steam.flow = steam_economy*vapour.flow",
        "condensing": "condensate.flow = dryer_steam.flow",
        "heat_recovery": "recovered_steam.flow = recovery*refiner_power",
        "reboiling": "reboiler_water.flow = recovered_steam.flow",
    }
    for name, text in equations.items():
        plant.equation(name, text)


def _add_sensors(plant: Flowsheet) -> None:
    for tag, stream in _METERS.items():
        plant.sensor(tag, f"{stream}.flow", tolerance={"percent": 1 if stream == "paper" else 3, "absolute": 0.1})
    for tag, stream in _CONSISTENCIES.items():
        plant.sensor(tag, f"{stream}.fraction[fibre]", tolerance="4%", uom="%")
    plant.sensor("NI501", "white_water.fraction[fibre]", tolerance="15%", uom="%")
    plant.sensor("MI501", "pressed.fraction[fibre]", tolerance=1.0, uom="%")
    plant.sensor("MI502", "paper.fraction[fibre]", tolerance=0.4, uom="%")
    for tag, name in (("JI201", "refiner_power"), ("JI401", "rejects_power"), ("JI501", "machine_power")):
        plant.sensor(tag, name, tolerance={"percent": 1.5, "absolute": 0.02})


def study() -> dict[str, Any]:
    """State a study with regimes within the two grades, and a cost model at made-up prices.

    Returns
    -------
    dict
        For `recon.run`.
    """
    held = [name for name in DESIGN if name != "recovery"]
    costs = {
        "centres": {
            "chip handling": ["chip_washer"],
            "refining": ["refiners"],
            "screening": ["latency_chest", "screens"],
            "rejects": ["rejects_refiner"],
            "paper machine": ["wet_end", "dryers"],
            "steam recovery": ["reboiler", "boiler", "steam_header"],
            "water": [],
        },
        "products": {"newsprint": {"streams": ["paper"], "price": 620}},
        "items": {
            "wood": {"streams": ["chips"], "component": "fibre", "price": 130},
            "electricity": {
                "amounts": {"refining": "refiner_power", "rejects": "rejects_power", "paper machine": "machine_power"},
                "price": 55,
            },
            "gas": {"amounts": {"steam recovery": "3.1*boiler_steam.flow"}, "per": "GJ", "price": 8},
            "effluent": {"streams": ["fines", "dirty_condensate"], "price": 1.5},
        },
        # The steam plant needs treated water, and treating it takes steam.
        "utilities": {
            "steam": {"made_by": "steam recovery", "streams": ["dryer_steam"], "amounts": {"water": 2.0}},
            "treated water": {"made_by": "water", "streams": ["refiner_water", "reboiler_water", "boiler_water"]},
        },
        "overheads": {
            "maintenance": {"cost": 1100, "driver": "electricity"},
            "labour": {
                "cost": 1900,
                "driver": {
                    "chip handling": 3,
                    "refining": 4,
                    "screening": 2,
                    "rejects": 1,
                    "paper machine": 12,
                    "steam recovery": 2,
                    "water": 1,
                },
            },
        },
        "what_if": {
            "dearer power": {"prices": {"electricity": 70}},
            "larger reboiler": {"change": {"recovery": 0.66}, "hold": held},
        },
    }
    return {"regimes": {"declared": {"45 g": f"{GRADE_TAG} < 47", "48.8 g": f"{GRADE_TAG} >= 47"}}, "costs": costs}


def simulated_history(seed: int = 0, *, faults: bool = True) -> SimulatedHistory:
    """Simulate 48 operating points: two grades, each run in two ways. The tag `GRADE` is the basis weight.

    Parameters
    ----------
    seed : int, default 0
        The same seed gives the same history.
    faults : bool, default True
        Whether to plant a gain error on FI303.

    Returns
    -------
    SimulatedHistory
        The readings, with the truth beside them.
    """
    random = np.random.default_rng(seed)
    holds = []
    for number in range(_HOLDS):
        regime = list(_REGIMES)[number // _HOLDS_PER_CAMPAIGN % len(_REGIMES)]
        hours = random.uniform(*_HOLD_HOURS)
        holds.append(Hold(regime, hours, _draw_around(DESIGN | _REGIMES[regime].changes, random)))
    drivers = ["paper.flow", "refiner_power", "rejects.flow"]
    history = generate(flowsheet(), holds, drivers, FAULTS if faults else [], seed)
    basis_weights = {name: regime.basis_weight for name, regime in _REGIMES.items()}
    history.readings[GRADE_TAG] = history.operation["regime"].map(basis_weights).ffill()  # a shutdown keeps its grade
    return history


def _draw_around(point: Mapping[str, float], random: np.random.Generator) -> dict[str, float]:
    return {name: value * random.normal(1, _SPREAD.get(name, _USUAL_SPREAD)) for name, value in point.items()}
