"""A membrane that takes CO2 out of natural gas, after de Menezes et al. (2020). Its figures are made up.

Nothing measures the permeate's flow or temperature. The flow follows from the analysers, and the temperature from
the gas's expansion, by Peng-Robinson.
"""

from typing import NamedTuple

import numpy as np

from recon import Flowsheet

from .generator import Hold, PlantedFault, SimulatedHistory, generate


class _Component(NamedTuple):
    percent: float  # by mole, in the feed without its CO2
    permeance: float  # relative to methane's


_GAS = {
    "C1": _Component(percent=78.0, permeance=1.0),
    "C2": _Component(percent=10.4, permeance=0.42),
    "C3": _Component(percent=6.3, permeance=0.2),
    "iC4": _Component(percent=1.1, permeance=0.13),
    "nC4": _Component(percent=2.0, permeance=0.13),
    "iC5": _Component(percent=0.4, permeance=0.1),
    "nC5": _Component(percent=0.55, permeance=0.1),
    "C6": _Component(percent=0.15, permeance=0.08),
    "C7": _Component(percent=0.04, permeance=0.07),
    "C8": _Component(percent=0.01, permeance=0.06),
    "N2": _Component(percent=1.05, permeance=1.0),
    "CO2": _Component(percent=0.0, permeance=14.5),
}
_CO2_INTERACTION = 0.12  # Peng-Robinson's binary parameter, with each alkane
_DESIGN_FLOW = 10000.0  # kmol/h
_METHANE_TRANSFER_UNITS = 0.125  # at the design flow, so that about 12% of the methane permeates
_TRAIN_SHARES = {"train_a": 0.35, "train_b": 0.33}  # of the retentate; the third train takes the rest
_METERS = {"FI100": "feed", "FI200": "retentate", "FI201": "train_a", "FI202": "train_b", "FI203": "train_c"}
_CHROMATOGRAPHS = {"AI100": "feed", "AI200": "retentate", "AI300": "permeate"}
# The feed's flow in kmol/h, and its fraction of CO2.
_REGIMES = {"lean_wells": (11000.0, 0.16), "sour_wells": (10000.0, 0.27), "turndown": (7500.0, 0.22)}
_SPREAD = 0.07  # of flow and CO2 within a regime, as a share either way
_HOLDS = 27
_HOLDS_PER_CAMPAIGN = 3
_HOLD_HOURS = (9, 13)  # the range of each operating point's length
FAULTS = [PlantedFault("FI200", "gain", -0.09, 0.45), PlantedFault("AI100_CO2", "drift", 5.0, 0.55)]


def flowsheet() -> Flowsheet:
    """Make the flowsheet."""
    uom = {"flow": "kmol/h", "temperature": "degC", "pressure": "bar", "enthalpy": "kJ/kmol"}
    plant = Flowsheet("membrane", components=_GAS, composition="complete", basis="mole", uom=uom)
    interactions = [["CO2", alkane, _CO2_INTERACTION] for alkane in _GAS if alkane not in ("N2", "CO2")]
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


def specifications(flow: float = _DESIGN_FLOW, co2: float = 0.22) -> dict[str, float]:
    """Work out what the simulated membrane does with a feed.

    The share of a component that permeates is `1 - exp(-transfer units)`. Those grow with its permeance, and as the
    flow falls, since slower gas has longer to permeate.

    Parameters
    ----------
    flow : float, default 10000
        The feed, in kmol/h.
    co2 : float, default 0.22
        Its mole fraction of CO2.

    Returns
    -------
    dict of float
        Specifications for `Flowsheet.simulate`.
    """
    percent, permeance = np.array(list(_GAS.values())).T
    feed_fractions = np.append(percent[:-1] / percent.sum() * (1 - co2), co2)
    transfer_units = _METHANE_TRANSFER_UNITS * permeance * (_DESIGN_FLOW / flow) ** 0.5
    permeated = flow * feed_fractions * (1 - np.exp(-transfer_units))
    permeate_flow = permeated.sum()

    values = {"feed.flow": flow, "permeate.flow": permeate_flow}
    for train, share in _TRAIN_SHARES.items():
        values[f"{train}.flow"] = (flow - permeate_flow) * share
    for stream, fractions in (("feed", feed_fractions), ("permeate", permeated / permeate_flow)):
        for component, fraction in zip(_GAS, fractions, strict=True):
            if component != "C1":  # it follows, since the fractions sum to one
                values[f"{stream}.fraction[{component}]"] = fraction
    return {name: float(value) for name, value in values.items()}


def simulated_history(seed: int = 0) -> SimulatedHistory:
    """Simulate a platform that changes wells, and now and then turns down.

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
    for number in range(_HOLDS):
        regime = list(_REGIMES)[number // _HOLDS_PER_CAMPAIGN % len(_REGIMES)]
        flow, co2 = _REGIMES[regime] * (1 + random.uniform(-_SPREAD, _SPREAD, 2))
        holds.append(Hold(regime, random.uniform(*_HOLD_HOURS), specifications(flow, co2)))
    return generate(flowsheet(), holds, ["feed.flow", "feed.fraction[CO2]"], FAULTS, seed)
