"""Cooling water through two parallel exchangers, with a meter on every stream."""

import numpy as np
import pandas as pd

from recon import Flowsheet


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


def simulated_history(seed: int = 0) -> pd.DataFrame:
    """Two days of hourly means. FI4 reads 8 t/h high on the second."""
    random = np.random.default_rng(seed)
    hours = pd.date_range("2024-05-01", periods=48, freq="h", name="time")
    condenser, cooler = 64 + 8 * np.sin(np.arange(48) * np.pi / 12), np.full(48, 36.0)
    true = np.column_stack([condenser + cooler, condenser, cooler, condenser, cooler, condenser + cooler])
    readings = random.normal(true, np.hypot(0.02 * true, 1.0) / 2)
    readings[24:, 3] += 8.0
    return pd.DataFrame(readings.round(2), hours, [f"FI{number}" for number in range(1, 7)])
