"""The water balance and twin sensors of the coal plant in Eslick et al., Applied Energy 319 (2022).

The tags are those of their public data. The data state no accuracies, so the tolerances are assumptions.
"""

from recon import Flowsheet


def flowsheet() -> Flowsheet:
    plant = Flowsheet("coal_boiler", uom={"flow": "klb/h"})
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
    return plant
