import pandas as pd
import pytest
from chemicals.iapws import iapws95_properties
from support import public_data

import recon


def test_the_extraction_flows_match_a_hand_balance_on_iapws95():
    rows = pd.read_csv(public_data("coal_plant/data_small.csv"), index_col=0)
    plant = recon.load("coal_boiler")
    for _, row in rows.iloc[::600].iterrows():
        result = plant.reconcile(row[list(plant.to_document()["sensors"])])

        def enthalpy(thermocouples, gauges, row=row):
            kelvin, pascal = (row[thermocouples].mean() + 459.67) / 1.8, row[gauges].mean() * 6894.757 + 23.3 * 3386.39
            return iapws95_properties(kelvin, pascal)[3]

        pumped = enthalpy(["FW452", "PERFTEST-FW503"], ["FW451"])
        warmed = enthalpy(["PERFTEST-FW603"], ["FW451", "FW611"])
        heated = enthalpy(["FW606", "PERFTEST-FW608"], ["FW611"])
        steam6, drain6 = enthalpy(["S602"], ["S613"]), enthalpy(["D607", "PERFTEST-D608"], ["S613"])
        steam5, drain5 = enthalpy(["S502"], ["PERFTEST-S501"]), enthalpy(["PERFTEST-D508"], ["PERFTEST-S501"])
        share6 = (heated - warmed) / (steam6 - drain6)
        share5 = (warmed - pumped - share6 * (drain6 - drain5)) / (steam5 - drain5)

        flows = result.variables.loc[["extraction5.flow", "extraction6.flow"]]
        shares = flows["value"] / result.variables.loc["feedwater.flow", "value"]
        assert shares.tolist() == pytest.approx([share5, share6], rel=0.005)
        assert set(flows["class"]) == {"observable"}


def test_a_cold_simulation_far_from_design_does_not_call_a_needed_specification_surplus():
    from recon.flowsheets import cumene

    factors = dict(zip(cumene.DESIGN, (0.8, 0.9, 0.985, 0.9, 1.1), strict=True))
    wanted = cumene.specifications({name: factors[name] * value for name, value in cumene.DESIGN.items()})
    plant = cumene.flowsheet()
    warm = plant.simulate(wanted, start=plant.simulate(cumene.specifications()))
    assert plant.simulate(wanted).variables.value["product.flow"] == pytest.approx(warm.variables.value["product.flow"])
