"""Simulation, and the mistakes that can be made in describing equipment."""

import copy
import random

import pytest
from plants import DESIGN, steam_cycle
from pytest import approx
from support import tee

from recon import Flowsheet, InputError
from recon.flowsheet import compiled_of


def test_missing_and_surplus_specifications_are_named():
    plant = tee()
    plant.process("other", inlets="d", outlets="e")
    with pytest.raises(InputError, match=r"^1 specification missing among b.flow and c.flow"):
        plant.simulate({"a.flow": 10, "d.flow": 1})
    with pytest.raises(
        InputError, match=r"1 specification too many among a.flow, b.flow and c.flow.*c.flow at 6, not 5"
    ):
        plant.simulate({"a.flow": 10, "b.flow": 4, "c.flow": 5, "d.flow": 1})
    agreeing = plant.simulate({"a.flow": 10, "b.flow": 4, "d.flow": 1, "e.flow": 1})
    assert (agreeing.surplus, agreeing.readings) == (["d.flow", "e.flow"], approx({"A": 10, "B": 4, "C": 6}))
    with pytest.raises(InputError, match=r"c.flow >= 0"):
        plant.simulate({"a.flow": 10, "b.flow": 12, "d.flow": 1})
    for given, words in (
        ({"a.flw": 1}, "Did you mean 'a.flow'"),
        ({"a.flow": -1}, "outside"),
        ({"a.flow": "x"}, "'x'"),
    ):
        with pytest.raises(InputError, match=words):
            plant.simulate(given)


def test_what_if_runs_share_one_compilation_and_start_a_reconciliation():
    plant = steam_cycle(for_design=True)
    base, compiled = plant.simulate(DESIGN), compiled_of(plant).reconciler
    half = plant.simulate(DESIGN | {"main.flow": 180}, start=base)
    assert half.kpis.value["turbine.power"] == approx(base.kpis.value["turbine.power"] / 2)
    by_power = plant.simulate(DESIGN | {"main.flow": None, "turbine.power": half.kpis.value["turbine.power"]})
    assert by_power.variables.value["main.flow"] == approx(180) and compiled_of(plant).reconciler is compiled
    with pytest.raises(InputError, match=r"1 specification too many.*turbine.power at 102.8.*not 50"):
        plant.simulate(DESIGN | {"turbine.power": 50})
    with pytest.raises(InputError, match="1 specification missing"):
        plant.simulate(DESIGN | {"drain.temperature": None})
    plant.start_from(half)
    assert plant.to_document()["variables"]["main.flow"] == {"guess": approx(180)}
    assert plant.reconcile(base.readings).objective == approx(0, abs=1e-8)


def test_a_simulation_picks_the_root_that_a_reconciliation_finds():
    plant = Flowsheet()
    plant.variable("x")
    plant.variable("y")
    plant.equation("square", "x**2 = y")
    plant.sensor("Y", "y", sigma=1)
    plant.start_from(plant.simulate({"x": -3}))
    assert plant.reconcile({"Y": 16}).variables.value["x"] == approx(-4)


def test_soft_sensors_supply_what_is_left_open_and_idle_streams_need_nothing():
    plant = Flowsheet(components=["x"])
    plant.splitter("tee", inlet="a", outlets=["b", "c"], split={"b": {"value": 0.3, "tolerance": "20%"}})
    plant.temporary("c")
    plant.variable("a.fraction[x]", value=0.1)
    assert plant.simulate({"a.flow": 10}).variables.value["b.flow"] == approx(3)
    overruled = plant.simulate({"a.flow": 10, "tee.split[b]": 0.5, "a.fraction[x]": 0.2})
    assert (overruled.variables.value["b.flow"], overruled.warnings) == (approx(5), [])
    assert "cannot all be met" in plant.simulate({"a.flow": 10, "b.flow": 4}).warnings[0]
    assert plant.simulate({"a.flow": 10}, open={"c": False}).variables.value["b.flow"] == approx(10)


GOOD = {
    "components": ["CO", "O2", "CO2"],
    "composition": "complete",
    "solids": ["CO"],
    "uom": {"flow": "t/h", "power": "MW"},
    "atmosphere": "95 kPa",
    "substances": {"CO": {"formula": "CO"}, "O2": {"formula": "O2"}, "CO2": {"formula": "CO2"}},
    "fluids": {"oil": {"heat_capacity": [2000, 1], "density": 900}},
    "kinds": {"pipe": {"inlets": ["i"], "outlets": ["o"], "variables": {"k": {}}, "equations": {"e": "k = i.flow"}}},
    "units": {
        "S": {
            "kind": "separator",
            "inlets": ["a"],
            "outlets": ["b", "c"],
            "split": {"b": {"value": 0.5, "sigma": 0.1}},
        },
        "E": {"kind": "exchanger", "inlets": ["b", "w"], "outlets": ["d", "v"], "hot": ["b", "d"]},
        "R": {"kind": "reactor", "inlets": ["c"], "outlets": ["e"], "reactions": {"r": "2 CO + O2 -> 2 CO2"}},
        "T": {"kind": "tank", "inlets": ["e"], "outlets": ["f"], "capacity": 10},
        "P": {"kind": "pipe", "inlets": ["f"], "outlets": ["g"]},
    },
    "streams": {s: {"fluid": "oil"} for s in "bdwv"},
    "sensors": {"F": {"measures": "b.volume_flow", "sigma": 1}, "L": {"measures": "T.level", "sigma": 0.01}},
}


def changed(path, value):
    document = place = copy.deepcopy(GOOD)
    *parents, last = path
    for key in parents:
        place = place[key]
    place[last] = copy.deepcopy(value)
    return document


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        ("units/S/rejectratio", 0.1, ["units.S", "Did you mean 'reject_ratio'"]),
        ("units/S/split", {"bb": 0.1}, ["units.S.split", "Did you mean 'b'"]),
        ("units/S/split", 0.1, ["units.S.split", "{b: ...}"]),
        ("units/S/reject_ratio", 20, ["units.S.reject_ratio", "outside"]),
        ("units/S/reject_ratio", "guess", ["units.S.reject_ratio", "'guess'"]),
        ("units/S/reject_ratio", {"tolerance": "5%"}, ["units.S.reject_ratio", "`value`"]),
        ("units/S/reject_ratio", {"value": 0, "tolerance": "5%"}, ["units.S.reject_ratio", "absolute"]),
        ("units/S/heat_loss", 0, ["units.S", "'a'", "`fluid`"]),
        ("units/E/hot", ["b"], ["units.E", "each side"]),
        ("units/E/hot", None, ["units.E", "`hot` is missing"]),
        ("units/E/arrangement", "cross", ["units.E.arrangement", "'counter'"]),
        ("units/R/reactions", {"r": "CO + O2 -> CO2"}, ["units.R", "conserve O"]),
        ("units/R/reactions", {"r": "CO + O3 -> CO2"}, ["units.R", "'O3'"]),
        ("units/R/reactions", {"r": "CO + O2"}, ["units.R", "arrow"]),
        ("units/T/volume", 3, ["units.T", "either"]),
        ("kinds/pipe/equations", {"e": "k = i.flw"}, ["units.P", "'i.flw'"]),
        ("kinds/pipe/base", "proces", ["kinds.pipe", "'process'"]),
        ("streams/w/fluid", "oyl", ["streams.w.fluid", "'oil'"]),
        ("streams/w/phase", "liquid", ["streams.w", "`phase`"]),
        ("fluids/oil/heat_capacity", None, ["fluids.oil", "`heat_capacity`"]),
        ("fluids/oil/model", "peng_robinson", ["fluids.oil", "does not go with"]),
        ("substances/CO/formula", "Xx3(", ["substances.CO.formula"]),
        ("substances/CO3", {}, ["substances.CO3", "no component"]),
        ("atmosphere", "0 barg", ["atmosphere", "absolute"]),
        ("uom/power", "bar", ["uom.power", "does not convert"]),
        ("kpis", {"k": "T.level"}, ["kpis.k", "T.opening_level"]),
        ("kpis", {"k": "a.saturation_temperature"}, ["a.saturation_temperature", "water"]),
        ("variables", {"S.split[b]": {"value": 0.4}}, ["variables.S.split[b]", "already"]),
        ("variables", {"E.dutty": {"value": 1}}, ["variables.E.dutty", "'E.duty'"]),
    ],
)
def test_one_mistake_in_the_equipment_gives_one_problem(path, value, words):
    with pytest.raises(InputError) as caught:
        Flowsheet.from_document(changed(path.split("/"), value))
    (problem,) = caught.value.problems
    assert [word for word in words if word not in problem] == [], problem


@pytest.mark.parametrize(("flow", "words"), [("m3/h", "needs flows by mass"), (None, "what flows are in")])
def test_physics_needs_flows_by_mass_or_mole(flow, words):
    with pytest.raises(InputError, match=words):
        Flowsheet.from_document(changed(["uom", "flow"], flow))


def test_junk_in_the_equipment_raises_nothing_but_input_errors():
    def places(node, path=()):
        for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
            yield (*path, key)
            yield from places(node[key], (*path, key))

    junk = [None, True, 0, -1, 1e300, "", "a", "CO", [], [None], ["a", "a"], {}, {1: 2}, {"a": None}, {"value": 0}]
    chance, rejected = random.Random(0), 0
    cases = [(path, value) for path in places(GOOD) for value in chance.sample(junk, 4)]
    for path, value in cases:
        try:
            Flowsheet.from_document(changed(path, value)).to_pyomo()
        except InputError:
            rejected += 1
    assert len(cases) / 2 < rejected < len(cases)
