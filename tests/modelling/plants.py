"""Small plants that several tests use."""

from recon import Flowsheet
from recon.uom import conversion_between

SI = {"flow": "kg/s", "temperature": "K", "pressure": "Pa", "enthalpy": "J/kg", "power": "W"}
METRIC = {"flow": "t/h", "temperature": "degC", "pressure": "barg", "enthalpy": "kJ/kg", "power": "MW"}
IMPERIAL = {"flow": "klb/h", "temperature": "degF", "pressure": "psig", "enthalpy": "Btu/lb", "power": "MMBtu/h"}
# The state of `steam_cycle`, in METRIC.
DESIGN = {
    "main.flow": 360, "main.temperature": 540, "main.pressure": 120, "bleed.pressure": 14, "exhaust.pressure": -0.93,
    "turbine.efficiency[bleed]": 0.85, "turbine.efficiency[exhaust]": 0.86, "pumped.pressure": 135,
    "pump.efficiency": 0.75, "feed.temperature": 190, "drain.temperature": 60,
}  # fmt: skip


def steam_cycle(uom=METRIC, for_design=False):
    """Boiler, bled turbine, condenser, pump and one feedwater heater. Its sensors read in METRIC."""
    plant = Flowsheet("cycle", uom=uom)
    plant.heater("boiler", inlets="feed", outlets="main")
    efficiencies = {"efficiency": {"bleed": "estimate", "exhaust": "estimate"}} if for_design else {}
    plant.turbine("turbine", inlet="main", outlets=["bleed", "exhaust"], **efficiencies)
    plant.cooler("condenser", inlets=["exhaust", "flashed"], outlets="condensate", pressure_drop=0)
    plant.pump("pump", inlet="condensate", outlet="pumped", efficiency="estimate" if for_design else None)
    drops = {"hot_pressure_drop": 0, "cold_pressure_drop": {"value": 2, "uom": "bar"}}
    plant.exchanger("heater", hot=("bleed", "drain"), cold=("pumped", "feed"), **drops)
    plant.valve("trap", inlet="drain", outlet="flashed")
    plant.equation("vent", "flashed.pressure = exhaust.pressure")
    for phase, streams in (
        ("liquid", ["pumped", "feed", "drain"]),
        ("vapour", ["main", "bleed"]),
        ("wet", ["exhaust", "flashed"]),
        ("saturated_liquid", "condensate"),
    ):
        plant.stream(streams, fluid="water", phase=phase)
    for part, accuracy, streams in (
        ("flow", "1%", ["main", "feed", "drain"]),
        ("temperature", 1.0, ["main", "bleed", "condensate", "pumped", "feed", "drain"]),
        ("pressure", 0.3, ["main", "bleed", "pumped", "feed"]),
        ("pressure", 0.003, ["exhaust"]),
        ("power", "0.5%", ["turbine"]),
        ("power", "3%", ["pump"]),
    ):
        for stream in streams:
            plant.sensor(f"{part[:2]}_{stream}", f"{stream}.{part}", sigma=accuracy, uom=METRIC[part])
    return plant


def in_units(specifications, uom):
    parts = {name: name.rpartition(".")[2] for name in specifications}
    return {
        name: conversion_between(METRIC[parts[name]], uom[parts[name]]).apply(value) if parts[name] in uom else value
        for name, value in specifications.items()
    }
