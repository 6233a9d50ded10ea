"""What a study may say, against closed forms; and the command and the route."""

import json
import logging

import numpy as np
import pandas as pd
import pytest
from support import run_cli, tee

import recon
from recon import Flowsheet, InputError, design_sensors
from recon.design.study import DesignStudy

POINT = {"a.flow": 100, "b.flow": 60, "c.flow": 40}


def bare_tee(**keys):
    plant = Flowsheet("tee", **keys)
    plant.splitter("tee", inlet="a", outlets=["b", "c"])
    return plant


def meter(stream, cost, sigma=1.0, **more):
    return {"name": f"m_{stream}", "measures": f"{stream}.flow", "sigma": sigma, "cost": cost} | more


def study(**changes):
    candidates = [meter("a", 10), meter("b", 3), meter("c", 4)]
    return {"point": POINT, "candidates": candidates, "targets": [{"variable": "a.flow", "max_sigma": 1.5}]} | changes


def design(plant=None, **changes):
    found = design_sensors(plant or bare_tee(), study(**changes), method="exact")
    assert found.verified or not found.feasible, found.warnings
    return found


def test_two_cheap_meters_replace_a_dear_one():
    found = design()
    assert (found.chosen, found.cost) == (["m_b", "m_c"], 7)
    assert found.targets.loc["a.flow", ["after", "best"]].tolist() == pytest.approx([2**0.5, (2 / 3) ** 0.5])
    assert found.next_sensors["meets"].to_dict() == {"m_a": ["a.flow"]}
    assert found.flowsheet.reconcile({"m_b": 60, "m_c": 40}).variables.sigma["a.flow"] == pytest.approx(2**0.5)


def test_keywords_replace_a_files_keys_and_options(tmp_path):
    bare_tee().save(plant := tmp_path / "tee.yaml")
    (path := tmp_path / "study.json").write_text(json.dumps(study(options={"method": "genetic", "front": 3})))
    found = design_sensors(plant, path, budget=14, method="exact")
    assert (found.chosen, found.proven_optimal, len(found.front)) == (["m_a"], True, 3)
    assert design_sensors(plant, **study(), method="exact").cost == 7


def test_an_unattainable_target_is_named_with_the_best_there_is():
    found = design(targets=[{"variable": "a.flow", "max_sigma": "0.5%"}, {"variable": "b.flow", "max_sigma": 5}])
    assert (found.feasible, found.cost, found.chosen, found.unattainable) == (False, None, [], ["a.flow"])
    assert found.to_dict()["targets"][0]["best"]["percent"] == pytest.approx((2 / 3) ** 0.5)
    assert found.to_dict()["evaluations"] == 0 and "too high" in repr(found)


def test_a_plant_that_is_good_enough_needs_nothing():
    found = design(tee())
    assert (found.chosen, found.cost, found.proven_optimal) == ([], 0, True)


def test_a_budget_too_small_says_what_is_needed():
    found = design(budget=6)
    assert not found.feasible and not found.unattainable and "The cheapest costs 7" in found.message


@pytest.mark.parametrize("small", [1e-4, 1e-12])
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_observability_does_not_depend_on_sizes(unit, small):
    point = {"b.flow": unit, "c.flow": unit * small}
    candidates = [meter("b", 1, "1%"), meter("c", 1, "1%")]
    targets = [{"variable": "a.flow", "max_sigma": "1000%"}]
    assert not design(point=point, candidates=candidates[:1], targets=targets).feasible
    assert design(point=point, candidates=candidates, targets=targets).cost == 2


def test_a_huge_sigma_is_still_observable():
    candidates = [meter("a", 1, "1%"), meter("b", 1, "1%")]
    found = design(point={"b.flow": 1e8, "c.flow": 1}, candidates=candidates, targets=[{"variable": "c.flow"}])
    assert found.targets["after"].item() == pytest.approx(2**0.5 * 1e6)


def test_kpis_and_expressions_are_targets_and_candidates():
    plant = bare_tee()
    plant.kpi("share of b", "b.flow/a.flow")
    ratio = {"name": "ratio", "measures": "b.flow/c.flow", "sigma": "1%", "cost": 1}
    found = design(plant, candidates=[ratio, meter("a", 9)], targets=[{"variable": "share of b", "max_sigma": "1%"}])
    assert found.chosen == ["ratio"] and found.targets["after"].item() == pytest.approx(0.6 * 0.4 * 0.01)
    assert design(targets=[{"variable": "a.flow - b.flow", "max_sigma": 1}]).chosen == ["m_c"]


def test_a_detectable_bias_is_detected_as_often_as_promised():
    found = design(targets=[{"variable": "a.flow", "detectable_bias": "7%"}])
    assert found.cost == 17
    readings = np.random.default_rng(0).normal([100 + found.targets["after"].item(), 60, 40], 1, (2000, 3))
    tests = found.flowsheet.reconcile(
        pd.DataFrame(readings, columns=found.chosen), gross_errors="none", workers=0
    ).tests
    assert (tests["m_a"] > 2.388).mean() == pytest.approx(0.9, abs=0.02)  # Šidák's limit for three sensors


def test_an_upgrade_is_no_twin_and_an_idle_sensor_goes():
    better = meter("a", 5, 0.5, replaces="A")
    found = design(tee(), candidates=[better], removable={"B": 2}, targets=[{"variable": "a.flow", "max_sigma": 0.5}])
    assert (found.chosen, found.removed, found.cost) == (["m_a"], ["A", "B"], 5)
    assert list(found.flowsheet.to_document()["sensors"]) == ["C", "m_a"]
    both = [{"variable": "a.flow", "max_sigma": 0.5, "redundant": True}]
    assert design(tee(), candidates=[better], removable={"B": 2}, targets=both).cost == 7


def test_a_catalogue_respects_range_and_forbidden_places():
    catalogue = [
        {"name": "small", "quantity": "flow", "tolerance": "2%", "cost": 1, "range": [0, 3600 * 50], "uom": "kg/h"},
        {"name": "large", "quantity": "flow", "sigma": "1%", "cost": 5},
    ]
    keys = {"plant": bare_tee(uom={"flow": "kg/s"}), "candidates": [], "catalogue": catalogue}
    assert design(**keys).chosen == ["large@a.flow"]
    assert design(**keys, forbidden="a").chosen == ["small@c.flow", "large@b.flow"]
    assert not design(**keys, forbidden=["large@*"]).feasible


def switched():
    plant = bare_tee(components=["x"])
    plant.temporary("c", open_when="XV > 0.5")
    plant.sensor("B", "b.flow", sigma="1%")
    plant.sensor("X", "a.fraction[x]", sigma="1%")
    return plant


def test_every_point_counts_with_its_own_switches():
    shut = {"id": "shut", "readings": {"B": 60, "X": 0.1, "XV": 0}}
    running = {"id": "running", "values": POINT | {"a.fraction[x]": 0.1}}
    targets = [{"variable": name, "max_sigma": "3%"} for name in ("a.flow", "c.flow")]
    keys = {"plant": switched(), "point": None, "candidates": [meter("c", 4, "1%")]}
    assert design(**keys, points=[shut], targets=targets).cost == 0
    found = design(**keys, points=[shut, running], targets=[*targets, {"variable": "c.fraction[x]"}])
    assert found.chosen == ["m_c"] and found.to_dict()["targets"][0]["before"]["point"] == "running"
    assert any("c.fraction[x] has no value at shut" in warning for warning in found.warnings)


def test_results_and_simulations_are_points():
    plant = tee(sigma="1%")
    results = plant.reconcile([{"A": 100, "B": 60, "C": 40}, {"A": 200, "B": 120, "C": 80}])
    found = design(plant, point=None, points=results)
    assert found.targets["before"].item() == pytest.approx(results.sigmas["a.flow"].max())
    assert design(point=bare_tee().simulate({"b.flow": 60, "c.flow": 40})).cost == 7


def test_many_spans_are_thinned_to_their_range_and_line_ups(tmp_path, capsys):
    plant = tee(sigma="1%")
    plant.temporary("c")
    spans = [
        {"readings": {"A": 100 + n, "B": 60 + n, "C": 40}} for n in np.random.default_rng(0).permutation(50).tolist()
    ]
    spans += [{"readings": {"A": 130, "B": 130}, "open": {"c": False}}, {"readings": {"A": 900, "B": 60, "C": 40}}]
    results = plant.reconcile(spans, gross_errors="none", workers=0)
    points = [point.values for point in DesignStudy.load(study(points=results)).points]
    assert len(points) == 6 and {100, 149} < {round(values["a.flow"]) for values in points}
    assert [values["c.flow"] for values in points].count(0) == 1
    found = design(plant, point=None, points=results)
    assert found.targets["before"].item() == pytest.approx(results.sigmas["a.flow"].iloc[:-1].max())
    assert "1 of 52 spans left out" in found.warnings[0] and "6 of 51 usable spans" in found.warnings[1]
    with pytest.raises(InputError, match="every span is inconsistent or failed"):
        design(plant, points=results[-1:])

    plant.save(flowsheet := tmp_path / "tee.yaml")
    (saved := tmp_path / "results.json").write_text(json.dumps(results.to_dict()))
    (path := tmp_path / "study.json").write_text(json.dumps(study(point=None, points="results.json")))
    assert design_sensors(flowsheet, path, method="exact").targets.equals(found.targets)
    path.write_text(json.dumps(study()))
    reply = json.loads(run_cli(capsys, "design", flowsheet, path, "--points", saved, "--json")[1])
    assert (reply["targets"], reply["warnings"]) == (found.to_dict()["targets"], found.warnings)
    assert "holds no results" in run_cli(capsys, "design", flowsheet, path, "--points", path)[2]


def test_a_request_cannot_name_a_file_of_points(server):
    reply = server.post("/design", json=study(points="results.json", flowsheet=bare_tee().to_document()))
    assert reply.status_code == 422 and "list" in reply.json()["detail"]


def test_a_missing_point_is_called_missing():
    with pytest.raises(InputError, match="point: it is missing"):
        design(tee(sigma="1%"), point=None)


def test_a_budget_with_unit_costs_gives_the_best_two():
    candidates = [meter("a", 1, 2.0), meter("b", 1, 1.0), meter("c", 1, 3.0)]
    assert design(candidates=candidates, targets=[{"variable": "c.flow"}], budget=2).chosen == ["m_a", "m_b"]


def test_a_point_is_completed_or_closed_and_says_if_it_moved():
    percent = [{"variable": "a.flow", "max_sigma": "1.5%"}]
    assert design(point={"b.flow": 60, "c.flow": 40}, targets=percent).targets["limit"].item() == pytest.approx(1.5)
    assert not design(point=POINT | {"a.flow": 100.5}).warnings
    assert "moves a.flow from 130" in design(point=POINT | {"a.flow": 130}).warnings[0]
    assert design(point=None).cost == 7  # nothing here depends on the point


def test_a_meter_on_a_zero_flow_is_not_exact():
    found = design(
        point={"b.flow": 60, "c.flow": 0}, candidates=[meter("c", 1, "1%")], targets=[{"variable": "c.flow"}]
    )
    assert 0.01 < found.targets["after"].item() < 1


def test_soft_sensors_count_but_cannot_be_lost():
    plant = Flowsheet("screen")
    plant.separator("screen", inlets="a", outlets=["b", "c"], reject_ratio={"value": 0.4, "sigma": 0.02})
    twins = [meter("a", 1), meter("a", 2, name="twin")]
    targets = [{"variable": "c.flow", "max_sigma": 3, "after_loss": True}]
    found = design(plant, point={"a.flow": 100}, candidates=twins, targets=targets)
    assert found.cost == 3 and found.targets["after"].item() == pytest.approx(np.hypot(2, 0.4))
    assert "soft sensors" in found.warnings[0]


def test_a_tank_gauge_counts_over_the_span_of_the_point():
    plant = Flowsheet("tank", uom={"flow": "t/h", "inventory": "t"})
    plant.tank("tank", inlets="a", outlets="b")
    plant.sensor("WI", "tank.inventory", sigma=4)
    keys = {"point": None, "candidates": [meter("b", 1)], "targets": [{"variable": "a.flow"}]}
    point = {"values": {"a.flow": 10, "b.flow": 9}}
    found = design(plant, **keys, points=[point | {"start": "2024-05-01T00:00", "end": "2024-05-01T08:00"}])
    assert found.targets["after"].item() == pytest.approx(np.hypot(1, 2**0.5 * 4 / 8))
    untimed = design(plant, **keys, points=[point])
    assert not untimed.feasible and "no `start` and `end`" in untimed.warnings[0]


def test_a_design_that_reconciliation_does_not_confirm_says_so():
    plant, builds = bare_tee(), iter([1.0, 2.0, 2.0])
    plant.variable("d")

    @plant.extend
    def inconstant(model):
        model.equation["d"] = model.variable["d"] == next(builds) * model.flow["a"]

    found = design_sensors(plant, study(targets=[{"variable": "d"}]), method="exact")
    assert found.verified is False and "Do not rely" in found.warnings[0] and "DOES NOT CONFIRM" in found.message


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"candidates": [meter("a", -1)]}, "candidates[0].cost: it cannot be negative"),
        ({"candidates": [meter("aa", 1)]}, "candidates[0].measures: there is no variable 'aa.flow'. Did you mean"),
        ({"candidates": [meter("a", 1, None)]}, "candidates[0]: give either `sigma` or `tolerance`"),
        ({"candidates": [meter("a", 1, 0)]}, "candidates[0].sigma: it must be a positive number"),
        ({"candidates": [meter("a", 1), meter("a", 2)]}, "the name 'm_a' is used twice"),
        ({"candidates": [meter("a", 1, replaces="Z")]}, "candidates[0].replaces: there is no sensor 'Z'"),
        ({"catalogue": [{"name": "k", "quantity": "flwo", "sigma": 1, "cost": 1}]}, "Did you mean 'flow'"),
        ({"targets": [{"variable": "z.flow"}]}, "targets[0].variable: there is no variable"),
        ({"targets": [{"variable": "a.flow +"}]}, "targets[0].variable:"),
        ({"targets": [{"variable": "a.flow", "max_sgima": 1}]}, "Did you mean 'max_sigma'"),
        ({"targets": [{"sensor": "Z", "detectable_bias": 1}]}, "targets[0].sensor: there is no sensor 'Z'"),
        ({"targets": [{"sensor": "m_a", "detectable_bias": 9, "max_sigma": 1}]}, "`detectable_bias` alone"),
        ({"targets": []}, "targets: there are none"),
        ({"point": POINT | {"c.flow": -9}, "targets": [{"variable": "c.flow", "max_sigma": "1%"}]}, "from -9 to"),
        ({"targets": [{"variable": "a.flow", "redundant": True}], "budget": 9}, "needs a precision"),
        ({"forbidden": ["z"]}, "forbidden[0]: no stream, variable or candidate matches 'z'"),
        ({"removable": {"Z": 1}}, "removable: there is no sensor 'Z'"),
        ({"point": {"z.flow": 1}}, "point: there is no variable 'z.flow'"),
        ({"point": {"a.flow": 1}, "candidates": [meter("b", 1, "1%")]}, "The balances leave b.flow and c.flow open"),
        ({"point": {"b.flow": 1, "c.flow": 0}, "targets": [{"variable": "c.flow", "max_sigma": "1%"}]}, "is zero at"),
        ({"points": [{"open": {"a": False}}]}, "points[0].open: 'a' is not a temporary stream"),
        ({"options": {"method": "best"}}, "options.method:"),
    ],
)
def test_a_mistake_names_its_place(changes, words):
    with pytest.raises(InputError) as raised:
        design(**changes)
    assert words in str(raised.value)


def test_a_nonlinear_plant_needs_its_whole_point():
    plant = Flowsheet("mix", components=["x"])
    plant.process("unit", inlets="a", outlets=["b", "c"])
    with pytest.raises(InputError, match=r"cannot be completed.*a\.fraction\[x\]"):
        design(plant)


def test_the_command_prints_and_saves(tmp_path, capsys):
    bare_tee().save(tmp_path / "tee.yaml")
    (tmp_path / "study.json").write_text(json.dumps(study()))
    command = ["design", tmp_path / "tee.yaml", tmp_path / "study.json"]
    status, out, _ = run_cli(capsys, *command, "--save", tmp_path / "new.yaml")
    assert status == 0 and "Install 2 sensors, at a cost of 7. It is proven the cheapest." in out
    assert list(recon.load(tmp_path / "new.yaml").check().sensors.index) == ["m_b", "m_c"]
    assert run_cli(capsys, *command, "--save", tmp_path / "tee.yaml")[0] == 2
    reply = json.loads(run_cli(capsys, *command, "--json", "--budget", "14", "--front", "3")[1])
    assert (reply["chosen"], [point["cost"] for point in reply["front"]]) == (["m_a"], [7, 10, 17])


def test_the_route(server):
    request = study(flowsheet=bare_tee().to_document(), options={"method": "auto", "seed": 0})
    reply = server.post("/design", json=request).json()
    assert [reply[key] for key in ("feasible", "cost", "chosen", "proven_optimal")] == [True, 7, ["m_b", "m_c"], True]
    impossible = server.post("/design", json=request | {"targets": [{"variable": "a.flow", "max_sigma": 0.1}]})
    assert (impossible.status_code, impossible.json()["feasible"]) == (200, False)
    unknown = server.post("/design", json=request | {"targets": [{"variable": "z.flow"}]})
    assert unknown.status_code == 422 and "z.flow" in unknown.json()["detail"]
    assert server.post("/design", json=request, headers={"Authorization": ""}).status_code == 401


def test_guesses_supply_what_a_run_could_not_know():
    plant = recon.Flowsheet()
    plant.splitter("tee", inlets="a", outlets=["b", "c"])
    plant.sensor("A", "a.flow", sigma=1)
    study = {
        "points": plant.reconcile([{"A": 100}, {"A": 130}]),
        "candidates": [{"name": "B", "measures": "b.flow", "sigma": "10%", "cost": 1}],
        "targets": [{"variable": "c.flow", "max_sigma": 5}],
    }
    with pytest.raises(recon.InputError, match="guesses"):
        recon.design_sensors(plant, study)
    assert recon.design_sensors(plant, study, guesses={"b.flow": 40}).chosen == ["B"]  # sigma is hypot(1, 4)
    assert not recon.design_sensors(plant, study, guesses={"b.flow": 50}).feasible


def test_points_from_a_run_in_other_units_are_converted():
    def plant(uom):
        made = recon.Flowsheet(uom={"flow": uom})
        made.process("pipe", inlets="a", outlets="b")
        made.sensor("A", "a.flow", sigma="1%")
        return made

    study = {"points": plant("t/h").reconcile([{"A": 36}]), "targets": [{"variable": "b.flow", "max_sigma": 1}]}
    assert recon.design_sensors(plant("kg/s"), study).to_dict()["targets"][0]["before"]["value"] == pytest.approx(0.1)


def test_a_study_logs_its_steps_and_the_search_its_designs(caplog):
    with caplog.at_level(logging.DEBUG, logger="recon.design"):
        found = design()
    records = [record for record in caplog.records if record.name.startswith("recon.design")]
    steps = [record.getMessage() for record in records if record.levelno == logging.INFO]
    details = [record.getMessage() for record in records if record.levelno == logging.DEBUG]
    assert [step.split()[0] for step in steps[:-1]] == ["Linearising", "Searching", "Verifying"]
    assert found.message in steps[-1]
    better = [detail for detail in details if "found a better design" in detail]
    assert better[0].endswith("cost 17.") and better[-1].endswith("cost 7.")
    assert "a bound of 7 on the cost" in details[-1]
