"""Cooling water through two parallel exchangers, with a meter on every stream."""

import numpy as np

from recon import Flowsheet

from .generator import Hold, PlantedFault, SimulatedHistory, generate

_CONDENSER_FLOWS = {"day": 72.0, "night": 56.0}  # t/h, by regime
_CONDENSER_SD = 2.5  # t/h, from one hold to the next
_COOLER_FLOW = 36.0  # t/h
_COOLER_SD = 1.5
_DAYS = 10
_HOLD_HOURS = 12.0
FAULTS = [PlantedFault("FI4", "offset", 8.0, 0.5)]


def flowsheet() -> Flowsheet:
    """Make the flowsheet."""
    plant = Flowsheet("cooling_water", uom={"flow": "t/h"})
    plant.splitter("header", inlet="supply", outlets=["to_condenser", "to_cooler"])
    plant.process("condenser", inlets="to_condenser", outlets="from_condenser")
    plant.process("cooler", inlets="to_cooler", outlets="from_cooler")
    plant.mixer("collector", inlets=["from_condenser", "from_cooler"], outlet="back")
    streams = ["supply", "to_condenser", "to_cooler", "from_condenser", "from_cooler", "back"]
    for number, stream in enumerate(streams, 1):
        plant.sensor(f"FI{number}", f"{stream}.flow", tolerance={"percent": 2, "absolute": 1.0})
    plant.kpi("cooler_share", "to_cooler.flow/supply.flow")
    return plant


def simulated_history(seed: int = 0) -> SimulatedHistory:
    """Simulate ten days and nights. FI4 reads 8 t/h high in the second half.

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
    for regime in list(_CONDENSER_FLOWS) * _DAYS:
        flows = {
            "to_condenser.flow": random.normal(_CONDENSER_FLOWS[regime], _CONDENSER_SD),
            "to_cooler.flow": random.normal(_COOLER_FLOW, _COOLER_SD),
        }
        holds.append(Hold(regime, _HOLD_HOURS, flows))
    return generate(flowsheet(), holds, ["to_condenser.flow"], FAULTS, seed)
