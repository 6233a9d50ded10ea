"""Cooling water through two parallel exchangers, with a meter on every stream."""

import numpy as np

from recon import Flowsheet

from .generator import Fault, Hold, SimulatedHistory, generate


def flowsheet() -> Flowsheet:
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
    """Ten days and nights. FI4 reads 8 t/h high in the second half."""
    random, holds = np.random.default_rng(seed), []
    for regime, condenser in (("day", 72.0), ("night", 56.0)) * 10:
        flows = {"to_condenser.flow": random.normal(condenser, 2.5), "to_cooler.flow": random.normal(36.0, 1.5)}
        holds.append(Hold(regime, 12.0, flows))
    return generate(flowsheet(), holds, ["to_condenser.flow"], [Fault("FI4", "offset", 8.0, 0.5)], seed)
