"""The boiler and high-pressure feedwater heaters of the coal plant in Eslick et al., Applied Energy 319 (2022).

The tags are those of their public data. The data state no accuracies, so the tolerances are assumptions.
"""

from recon import Flowsheet

_THERMOCOUPLES = {
    "pumped": ["FW452", "PERFTEST-FW503"],
    "warmed": ["PERFTEST-FW603"],
    "feedwater": ["FW606", "PERFTEST-FW608"],
    "extraction5": ["S502"],
    "extraction6": ["S602"],
    "drain5": ["PERFTEST-D508"],
    "drain6": ["D607", "PERFTEST-D608"],
}
# Heater 6 has no gauge of its own. It draws on the cold reheat line.
_PRESSURE_GAUGES = {"pumped": "FW451", "feedwater": "FW611", "extraction5": "PERFTEST-S501", "extraction6": "S613"}


def flowsheet() -> Flowsheet:
    """Make the flowsheet."""
    uom = {"flow": "klb/h", "temperature": "degF", "pressure": "psig", "enthalpy": "Btu/lb"}
    plant = Flowsheet("coal_boiler", uom=uom | {"power": "MW", "ua": "kW/K"}, atmosphere="23.3 inHg")
    plant.process("boiler", inlets=["feedwater", "spray"], outlets="main_steam")
    plant.sensor("1FWS-FWFLW-A", "feedwater.flow", tolerance="2%", uom="KLB/HR")
    plant.sensor("FW463", "spray.flow", tolerance={"percent": 2, "absolute": 1.0}, uom="KLB/HR")
    plant.sensor("1FWS-STMFLW-A", "main_steam.flow", tolerance="2%", uom="KLB/HR")

    plant.variable("gross_power", uom="MW")
    plant.sensor("1JT66801S", "gross_power", tolerance="1%", uom="MW")
    plant.sensor("1LDC-GROSS-MW", "gross_power", tolerance="1%", uom="MW")

    plant.variable("condenser_pressure", lower=0, uom="inHg")
    plant.sensor("S11", "condenser_pressure", tolerance=0.25, uom="IN HG")
    plant.sensor("1TCMVACPT2", "condenser_pressure", tolerance=0.25, uom="IN HG")

    plant.kpi("steam_rate", "main_steam.flow/gross_power")
    _add_heaters(plant)
    return plant


def _add_heaters(plant: Flowsheet) -> None:
    """Add the heaters. No meter is on their steam: each flow follows from an energy balance, with no check."""
    hot = (["extraction5", "drain6"], "drain5")
    plant.exchanger("heater5", hot=hot, cold=("pumped", "warmed"), hot_pressure_drop=0)
    plant.exchanger("heater6", hot=("extraction6", "drain6"), cold=("warmed", "feedwater"), hot_pressure_drop=0)
    plant.stream(["extraction5", "extraction6"], fluid="water", phase="vapour")
    plant.stream(["pumped", "warmed", "feedwater", "drain5", "drain6"], fluid="water", phase="liquid")
    plant.equation("equal_pressure_drops", "2*warmed.pressure = pumped.pressure + feedwater.pressure")
    for stream, tags in _THERMOCOUPLES.items():
        for tag in tags:
            plant.sensor(tag, f"{stream}.temperature", tolerance=4, uom="DEG F")
    for stream, tag in _PRESSURE_GAUGES.items():
        plant.sensor(tag, f"{stream}.pressure", tolerance="1%", uom="PSIG")
    for number, inlet, outlet in ((5, "pumped", "warmed"), (6, "warmed", "feedwater")):
        saturation = f"extraction{number}.saturation_temperature"
        plant.kpi(f"heater{number}_terminal_difference", f"{saturation} - {outlet}.temperature")
        plant.kpi(f"heater{number}_drain_approach", f"drain{number}.temperature - {inlet}.temperature")
