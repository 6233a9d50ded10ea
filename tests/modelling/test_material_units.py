"""Volume, consistency, ratios, soft sensors, tanks and reactors, against closed forms."""

import json

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import recon
from recon import Flowsheet
from recon.flowsheet import plant_of
from recon.reconciliation.inputs import Inputs
from recon.results.reply import Reply

SHIFT = {"start": "2024-05-01T06:00:00Z", "end": "2024-05-01T10:00:00Z"}


def dilution():
    plant = Flowsheet(components=["fibre"], uom={"flow": "t/h", "dry_flow": "ADt/d"})
    plant.mixer("chest", inlets=["stock", "water"], outlet="thin")
    plant.variable("water.fraction[fibre]", value=0)
    plant.sensor("F1", "stock.volume_flow", sigma="1%", uom="L/s")
    plant.sensor("F2", "thin.volume_flow", sigma="1%", uom="m3/h")
    plant.sensor("N1", "stock.consistency", sigma=0.1, uom="%")
    plant.kpi("production", "thin.dry_flow")
    return plant


@pytest.mark.parametrize("solver", ["auto", "ipopt"])
def test_volumes_with_a_mixing_rule(solver):
    plant = dilution()
    plant.substance("fibre", density=1500)
    plant.substance("rest", density=1000)
    result = plant.reconcile({"F1": 100, "F2": 900, "N1": 12}, solver=solver)
    stock = 0.36 / (0.12 / 1500 + 0.88 / 1000)
    assert list(result.variables.value[["stock.flow", "water.flow"]]) == approx([stock, 540])
    assert result.kpis.value["production"] == approx(stock * 0.12 * 24 / 0.9)
    assert "water.density" not in result.variables.index


def test_a_density_may_be_measured_assumed_or_unknown():
    plant = dilution()
    plant.sensor("D1", "stock.density", sigma=0.002, uom="g/cm3")
    readings = {"F1": 100, "F2": 900, "N1": 12, "D1": 1.05}
    found = plant.reconcile(readings).variables
    assert tuple(found.loc["stock.flow", ["value", "sigma"]]) == approx((378, 378 * np.hypot(0.01, 0.002 / 1.05)))
    assert found["class"]["thin.flow"] == "unobservable"
    plant.variable("thin.density", value=1020, tolerance=10)
    assert plant.reconcile(readings).variables.value["thin.flow"] == approx(918)


def test_a_splitter_passes_a_measured_density_on_and_a_closed_branch_reads_nothing():
    plant = Flowsheet(uom={"flow": "t/h"})
    plant.splitter("first", inlet="a", outlets=["b", "c"])
    plant.splitter("second", inlet="b", outlets=["d", "e"])
    plant.temporary("c")
    plant.variable("a.density", value=1200)
    for stream in "cde":
        plant.sensor(stream, f"{stream}.volume_flow", sigma="1%")
    result = plant.reconcile({"c": 0.02, "d": 10, "e": 20}, open={"c": False})
    assert (result.status, result.variables.value["a.flow"]) == ("consistent", approx(36))


def screen(**settings):
    plant = Flowsheet(components=["fibre", "ash"], solids=["fibre", "ash"], uom={"flow": "t/h"})
    plant.separator("screen", inlets="feed", outlets=["accepts", "rejects"], **settings)
    plant.sensor("F", "feed.flow", sigma=3)
    plant.sensor("R", "rejects.flow", sigma=0.5)
    plant.variable("feed.fraction[fibre]", value=0.03)
    plant.variable("feed.fraction[ash]", value=0.01)
    plant.kpi("kept", "accepts.flow")
    return plant


def test_the_ratios_of_a_separator():
    ash = {"rejects": {"ash": 0.5}}
    plant = screen(reject_ratio=0.2, thickening=1.5, component_split=ash, solids_reject_ratio="estimate")
    plant.kpi("share", "screen.split[accepts]")
    found = plant.simulate({"feed.flow": 100}).variables.value
    names = ["rejects.fraction[ash]", "rejects.fraction[fibre]", "screen.solids_reject_ratio", "screen.split[accepts]"]
    assert list(found[names]) == approx([0.025, 0.035, 0.3, 0.8])


@pytest.mark.parametrize(
    ("ratio", "redundancy"), [(0.2, 1), ("estimate", 0), ({"value": 20, "sigma": 2, "uom": "%"}, 1)]
)
def test_a_ratio_is_fixed_estimated_or_soft(ratio, redundancy):
    result = screen(reject_ratio=ratio).reconcile({"F": 100, "R": 20})
    assert (result.redundancy, result.variables.value["screen.reject_ratio"]) == (redundancy, approx(0.2))
    assert ("soft_share" in result.variables) == isinstance(ratio, dict)


def test_results_show_what_rests_on_a_soft_sensor():
    plant = screen(reject_ratio={"value": 0.2, "tolerance": "20%"})
    results = plant.reconcile([{"F": 100}, {"F": 100, "R": 20}])
    alone, checked = (result.variables.loc["rejects.flow"] for result in results)
    assumed = (0.2 * 3) ** 2 + (100 * 0.02) ** 2
    assert (alone.sigma**2, alone.soft_share, alone.needs_soft) == approx((assumed, 4 / assumed, True))
    weight = 0.25 / (0.25 + assumed)
    assert (checked.soft_share, checked.needs_soft) == approx((weight**2 * 4 / checked.sigma**2, False))
    assert list(results.needs_soft["kept"]) == [True, False] and results.soft_shares["feed.flow"].iloc[0] == approx(0)
    assert results[0].sensors.status["screen.reject_ratio"] == "soft"
    assert "92%, unknown without" in repr(results[0]) and "rests on soft sensors" in repr(results)
    reply = Reply.model_validate(json.loads(json.dumps(results.to_dict(), allow_nan=False)))
    assert reply.results[0].kpis["kept"].needs_soft
    assert plant.check().needs_soft == []
    assert screen(thickening={"value": 2, "sigma": 1}).check().needs_soft == ["screen.thickening"]


def test_a_wrong_soft_sensor_is_called_an_assumption():
    plant = screen(reject_ratio={"value": 0.2, "tolerance": "10%"})
    plant.sensor("A", "accepts.flow", sigma=1)
    results = plant.reconcile([{"F": 100, "R": 40, "A": 60}] * 2)
    assert [error[:3] for error in results[0].gross_errors] == [("assumption", "screen.reject_ratio", approx(-0.2))]
    assert "not an instrument" in results[0].warnings[0] and "Revise screen.reject_ratio" in repr(results)
    assert Reply.model_validate(results.to_dict()).suspects[0].kind == "assumption"


def test_ratios_and_assumptions_lapse_while_a_stream_is_closed():
    plant = screen(reject_ratio=0.2)
    plant.temporary("rejects")
    plant.sensor("design", "rejects.flow", value=20, tolerance="10%")
    result = plant.reconcile({"F": 100}, open={"rejects": False})
    assert (result.kpis.value["kept"], result.gross_errors, result.warnings) == (approx(100), [], [])
    assert result.sensors.status["design"] == "undefined"


def storage(**settings):
    plant = Flowsheet(components=["fibre"], uom={"flow": "kg/s", "inventory": "t"})
    plant.tank("T", inlets="a", outlets="b", **settings)
    plant.sensor("A", "a.flow", sigma=0.1)
    plant.sensor("B", "b.flow", sigma=0.1)
    plant.sensor("L", "T.level" if settings else "T.inventory", sigma=1, uom="%" if settings else "t")
    return plant


@pytest.mark.parametrize("settings", [{}, {"capacity": 100}, {"volume": 80}])
def test_a_tank_closes_its_balance_with_the_span_s_ends(settings):
    plant = storage(**settings)
    plant.variable("b.density", value=1250)
    readings = {"A": 10, "B": 8, "L": {"opening": 30, "closing": 60}}
    spans = [SHIFT | {"readings": readings}, SHIFT | {"end": "2024-05-01T12:10:00+02:00", "readings": readings}]
    for result, seconds in zip(plant.reconcile(spans), (14400, 15000), strict=True):
        variance = 0.02 + 2 * (1000 / seconds) ** 2
        assert (result.redundancy, result.objective) == (1, approx((2 - 30000 / seconds) ** 2 / variance, abs=1e-9))
    assert list(result.variables.value[["T.opening_inventory", "T.closing_inventory"]]) == approx([30, 60])
    inputs = Inputs.of(plant_of(plant))
    assert (inputs.tags, inputs.ends) == (["A", "B", "L"], ["L"])


@pytest.mark.parametrize(
    ("span", "words"),
    [
        (SHIFT | {"readings": {"A": 10, "L": 45}}, "`closing` values of L"),
        ({"readings": {"A": 10, "L": {"opening": 30, "closing": 60}}}, "`start`"),
    ],
)
def test_without_ends_or_times_the_accumulation_is_unknown(span, words):
    result = storage().reconcile(span)
    assert list(result.variables["class"][["T.accumulation", "b.flow"]]) == ["unobservable"] * 2
    assert [words in warning for warning in result.warnings] == [True]


def test_a_tank_drains_while_its_feed_is_closed_and_reads_from_a_file(tmp_path):
    plant = storage()
    plant.temporary("a")
    (tmp_path / "spans.csv").write_text("time,end,L.opening,L.closing\n2024-05-01 06:00,2024-05-01 08:00,60,24\n")
    table = pd.DataFrame({"end": [pd.Timestamp("2024-05-01 08:00")], "L.opening": 60, "L.closing": 24})
    for data in (recon.read(tmp_path / "spans.csv"), table.set_axis(pd.DatetimeIndex(["2024-05-01 06:00"]))):
        assert plant.reconcile(data, open={"a": False}).values["b.flow"].iloc[0] == approx(5)


def test_a_tank_in_a_simulation():
    given = {"a.flow": 10, "b.flow": 8, "a.fraction[fibre]": 0.04}
    assert storage().simulate(given).variables.value["b.fraction[fibre]"] == approx(0.04)
    timed = storage().simulate(given | {"span.duration": 2, "T.opening_inventory": 30})
    assert timed.readings["L.closing"] == approx(44.4)


def test_a_reactor_with_recycle_simulates_and_reconciles():
    components = ["benzene", "propylene", "propane", "cumene", "DIPB"]
    plant = Flowsheet(components=components, composition="complete", basis="mole", uom={"flow": "kmol/h"})
    plant.mixer("mix", inlets=["fresh", "c3", "recycle"], outlet="feed")
    reactions = {"main": "benzene + propylene -> cumene", "side": "cumene + propylene -> DIPB"}
    plant.reactor("R", inlets="feed", outlets="effluent", reactions=reactions, conversion={"propylene": "estimate"})
    for name, inlet, outlets, shares in (
        ("flash", "effluent", ["gas", "liquid"], [0.01, 0.8, 0.8, 0.001, 0]),
        ("C1", "liquid", ["recycle", "bottoms"], [0.999, 1, 1, 0.001, 0]),
        ("C2", "bottoms", ["product", "heavies"], [1, 1, 1, 0.999, 0.001]),
    ):
        split = {outlets[0]: dict(zip(components, shares, strict=True))}
        plant.separator(name, inlets=inlet, outlets=outlets, component_split=split)
    for stream, fractions in (("fresh", [1, 0, 0, 0, 0]), ("c3", [0, 0.95, 0.05, 0, 0])):
        for component, fraction in zip(components, fractions, strict=True):
            plant.variable(f"{stream}.fraction[{component}]", value=fraction)
    metered = [f"{s}.flow" for s in ("fresh", "c3", "recycle", "gas", "product", "heavies")]
    for name in [*metered, "gas.fraction[propylene]"]:
        plant.sensor(name, name, sigma="1%")
    design = plant.simulate(
        {"fresh.flow": 98.78, "c3.flow": 101.93, "R.conversion[propylene]": 0.99, "R.extent[side]": 1}
    )
    main = 0.99 * 101.93 * 0.95 / (1 - 0.01 * 0.2) - 1
    benzene = (98.78 - main) / (1 - 0.99 * 0.999)
    found = design.variables.value
    assert [found["R.extent[main]"], found["effluent.flow"] * found["effluent.fraction[benzene]"]] == approx(
        [main, benzene]
    )
    assert design.warnings == []
    for solver in ("auto", "ipopt"):
        result = plant.reconcile(design.readings, solver=solver)
        assert (result.status, result.redundancy) == ("consistent", 3)
        assert list(result.variables.value[["R.extent[main]", "R.extent[side]"]]) == approx([main, 1])


@pytest.mark.parametrize("basis", ["mole", "mass"])
@pytest.mark.parametrize("how", [{"reactions": {"burn": "CH4 + 2 O2 -> CO2 + 2H2O"}}, {}], ids=["extents", "elements"])
def test_a_burner_by_stoichiometry_or_by_elements(basis, how):
    masses = {"CH4": 16.04246, "O2": 31.9988, "CO2": 44.0095, "H2O": 18.01528, "N2": 28.0134}
    weights = np.array(list(masses.values()) if basis == "mass" else [1] * 5)
    fed, left = np.array([1, 3, 0, 0, 10]) * weights, np.array([0.1, 1.2, 0.9, 1.8, 10]) * weights
    uom = {"flow": "kg/h" if basis == "mass" else "kmol/h"}
    plant = Flowsheet(components=masses, composition="complete", basis=basis, uom=uom)
    plant.reactor("R", inlets="a", outlets="b", conversion={"CH4": 0.9}, **how)
    given = {f"a.fraction[{c}]": amount / fed.sum() for c, amount in zip(list(masses)[:4], fed, strict=False)}
    found = plant.simulate(given | {"a.flow": fed.sum()}).variables.value
    assert [found["b.flow"] * found[f"b.fraction[{c}]"] for c in masses] == approx(list(left))
    assert not how or found["R.extent[burn]"] == approx(0.9)


def test_counter_current_washers_need_no_guesses_and_no_ipopt():
    plant = Flowsheet(components=["fibre"], uom={"flow": "kg/s"})
    plant.substance("fibre", density=1500)
    plant.substance("rest", density=980)
    for i in range(1, 7):
        plant.mixer(f"vat{i}", inlets=[f"mat{i - 1}", f"dilution{i}"], outlet=f"thin{i}")
        ends = {"inlets": [f"thin{i}", f"shower{i}"], "outlets": [f"mat{i}", f"filtrate{i}"]}
        plant.separator(f"drum{i}", **ends, component_split={f"filtrate{i}": {"fibre": 0.001}})
        plant.splitter(f"seal{i}", inlet=f"filtrate{i}", outlets=[f"dilution{i}", f"shower{i - 1}"])
        plant.variable(f"thin{i}.consistency", value=0.015, tolerance="20%")
        plant.variable(f"mat{i}.consistency", value=0.13, tolerance="20%")
        plant.sensor(f"F{i}", f"shower{i}.volume_flow", tolerance="2%", uom="L/min")
    plant.variable("shower6.fraction[fibre]", value=0)
    plant.sensor("F0", "mat0.volume_flow", tolerance="2%", uom="L/min")
    plant.sensor("N0", "mat0.consistency", tolerance=0.3, uom="%")
    design = plant.simulate({"mat0.flow": 100, "mat0.consistency": 0.1, "shower6.flow": 95})
    result = plant.reconcile(design.readings)
    assert (result.status, result.solver, result.warnings) == ("consistent", "gauss-newton", [])
    assert result.variables.value["thin3.flow"] == approx(10 / 0.015, rel=2e-3)


def test_a_long_washing_line_with_vanishing_fractions_keeps_every_check():
    plant, stages = Flowsheet(components=["fibre", "ds"], solids=["fibre"], uom={"flow": "kg/s"}), 16
    for name, density in (("fibre", 1500), ("ds", 1900), ("rest", 980)):
        plant.substance(name, density=density)
    for i in range(stages):
        plant.mixer(f"d{i}", inlets=[f"m{i}", f"dil{i}"], outlet=f"v{i}")
        split = {f"f{i}": {"fibre": 0.001}}
        plant.separator(f"w{i}", inlets=[f"v{i}", f"sh{i + 1}"], outlets=[f"m{i + 1}", f"f{i}"], component_split=split)
        plant.splitter(f"t{i}", inlet=f"f{i}", outlets=[f"dil{i}", f"sh{i}"])
        plant.variable(f"v{i}.consistency", value=0.015, tolerance="20%")
        plant.variable(f"m{i + 1}.consistency", value=0.13, tolerance="20%")
        liquor = f"(0.7*sh{i + 1}.fraction[ds] + 0.3*v{i}.fraction[ds])"
        plant.equation(f"dr{i}", f"m{i + 1}.fraction[ds] = (1 - m{i + 1}.fraction[fibre])*{liquor}")
        plant.sensor(f"F{i}", f"sh{i + 1}.volume_flow", tolerance="2%")
        if i % 4 == 0:
            plant.sensor(f"N{i}", f"m{i}.consistency", tolerance=0.003)
    plant.sensor("Fin", "m0.volume_flow", tolerance="2%")
    plant.sensor("Fout", "sh0.volume_flow", tolerance="2%")
    plant.variable("m0.fraction[ds]", value=0.15, tolerance="20%")
    for component in ("fibre", "ds"):
        plant.variable(f"sh{stages}.fraction[{component}]", value=0)
    readings = plant.simulate({"m0.flow": 100, "m0.consistency": 0.1, f"sh{stages}.flow": 95}).readings
    assert plant.reconcile(readings | {"F2": None}).variables["class"]["sh3.volume_flow"] == "observable"
    assert plant.reconcile(readings).sensors.test[[f"F{i}" for i in range(stages)]].notna().all()
