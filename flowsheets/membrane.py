"""A membrane that takes CO2 out of natural gas, after de Menezes et al. (2020). Its figures are made up.

Nothing measures the permeate's flow or temperature. The flow follows from the analysers, and the temperature from
the gas's expansion, by Peng-Robinson.
"""

import numpy as np

from recon import Flowsheet

from .generator import Fault, Hold, SimulatedHistory, generate

# Mole percent in the feed without its CO2, and how fast each permeates, beside methane.
_GAS = {
    "C1": (78.0, 1.0), "C2": (10.4, 0.42), "C3": (6.3, 0.2), "iC4": (1.1, 0.13), "nC4": (2.0, 0.13),
    "iC5": (0.4, 0.1), "nC5": (0.55, 0.1), "C6": (0.15, 0.08), "C7": (0.04, 0.07), "C8": (0.01, 0.06),
    "N2": (1.05, 1.0), "CO2": (0.0, 14.5),
}  # fmt: skip
_METERS = {"FI100": "feed", "FI200": "retentate", "FI201": "train_a", "FI202": "train_b", "FI203": "train_c"}
_CHROMATOGRAPHS = {"AI100": "feed", "AI200": "retentate", "AI300": "permeate"}
_REGIMES = {"lean_wells": (11000.0, 0.16), "sour_wells": (10000.0, 0.27), "turndown": (7500.0, 0.22)}  # kmol/h; CO2
FAULTS = [Fault("FI200", "gain", -0.09, 0.45), Fault("AI100_CO2", "drift", 5.0, 0.55)]


def flowsheet() -> Flowsheet:
    uom = {"flow": "kmol/h", "temperature": "degC", "pressure": "bar", "enthalpy": "kJ/kmol"}
    plant = Flowsheet("membrane", components=_GAS, composition="complete", basis="mole", uom=uom)
    interactions = [["CO2", alkane, 0.12] for alkane in _GAS if alkane not in ("N2", "CO2")]
    plant.fluid("gas", model="peng_robinson", interactions=interactions)
    plant.process("stage", inlets="feed", outlets=["retentate", "permeate"], heat_loss=0)
    plant.splitter("trains", inlet="retentate", outlets=["train_a", "train_b", "train_c"])
    plant.stream(["feed", "retentate", "permeate"], fluid="gas")

    # Controllers hold these, and the two outlets leave about equally warm.
    plant.variable("feed.temperature", value=55, tolerance=1)
    plant.variable("feed.pressure", value=52, tolerance=0.5)
    plant.variable("retentate.pressure", value=51, tolerance=0.5)
    plant.variable("permeate.pressure", value=4, tolerance=0.2)
    plant.variable("outlet_difference", value=0, tolerance=2)
    plant.equation("outlet_difference", "permeate.temperature = retentate.temperature + outlet_difference")

    for tag, stream in _METERS.items():
        plant.sensor(tag, f"{stream}.flow", tolerance={"percent": 2, "absolute": 10})
    for tag, stream in _CHROMATOGRAPHS.items():
        for component in _GAS:
            accuracy = {"percent": 3, "absolute": 0.0002}
            plant.sensor(f"{tag}_{component}", f"{stream}.fraction[{component}]", tolerance=accuracy, uom="%")

    plant.kpi("permeate_flow", "permeate.flow")
    plant.kpi("permeate_temperature", "permeate.temperature")
    for name, component in (("co2_removal_percent", "CO2"), ("methane_loss_percent", "C1")):
        plant.kpi(name, f"100*permeate.flow*permeate.fraction[{component}]/(feed.flow*feed.fraction[{component}])")
    return plant


def specifications(flow: float = 10000.0, co2: float = 0.22) -> dict[str, float]:
    """For `simulate`: what the simulated membrane does with this feed. Slower gas has longer to permeate."""
    percent, permeance = np.array(list(_GAS.values())).T
    feed = np.append(percent[:-1] / percent.sum() * (1 - co2), co2)
    permeated = flow * feed * (1 - np.exp(-0.125 * permeance * (10000 / flow) ** 0.5))
    given = {"feed.flow": flow, "permeate.flow": permeated.sum()}
    given |= {f"train_{train}.flow": (flow - permeated.sum()) * share for train, share in (("a", 0.35), ("b", 0.33))}
    for stream, fractions in (("feed", feed), ("permeate", permeated / permeated.sum())):
        given |= {f"{stream}.fraction[{c}]": x for c, x in zip(_GAS, fractions, strict=True) if c != "C1"}
    return {name: float(value) for name, value in given.items()}


def simulated_history(seed: int = 0) -> SimulatedHistory:
    """The platform changes wells, and now and then turns down."""
    random, holds = np.random.default_rng(seed), []
    for number in range(27):
        regime = list(_REGIMES)[number // 3 % 3]
        flow, co2 = _REGIMES[regime] * (1 + random.uniform(-0.07, 0.07, 2))
        holds.append(Hold(regime, random.uniform(9, 13), specifications(flow, co2)))
    return generate(flowsheet(), holds, ["feed.flow", "feed.fraction[CO2]"], FAULTS, seed)
