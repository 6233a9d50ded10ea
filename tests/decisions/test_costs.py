import copy
import json

import numpy as np
import pandas as pd
import pytest

import recon
from recon import Flowsheet, InputError, find_costs

TRUE = {"FEED": 100.0, "GOOD": 80.0, "WASTE": 20.0, "POWER": 4000.0, "STEAM": 30.0}
MODEL = {
    "centres": {"mill": ["mill"], "packing": ["packer"], "boiler": [], "generator": []},
    "products": {"meal": {"streams": "bagged", "price": 150}},
    "items": {
        "grain": {"streams": "feed", "price": 50},
        "landfill": {"streams": "waste", "price": 10},
        "fuel": {"amounts": {"boiler": "2*steam"}, "price": 5},
    },
    "utilities": {
        "steam": {"made_by": "boiler", "amounts": {"mill": "steam", "generator": 10}},
        "power": {"made_by": "generator", "per": "MWh", "amounts": {"mill": "power", "boiler": 1}},
    },
    "overheads": {"labour": {"cost": 400, "driver": {"mill": 1, "packing": 2, "generator": 1}}},
}


def mill(flow="t/h", **settings):
    plant = Flowsheet("mill", uom={"flow": flow})
    plant.separator("mill", inlets="feed", outlets=["good", "waste"], reject_ratio="estimate", **settings)
    plant.process("packer", inlets="good", outlets="bagged")
    plant.variable("power", uom="kW")
    plant.variable("steam")
    for tag, name, sigma in (("FEED", "feed", 2.0), ("GOOD", "good", 2.0), ("WASTE", "waste", 0.5)):
        plant.sensor(tag, f"{name}.flow", sigma=sigma, uom="t/h")
    plant.sensor("POWER", "power", sigma=80)
    plant.sensor("STEAM", "steam", sigma=1)
    return plant


PLANT = mill()


def costs_of(rows, model=MODEL, plant=PLANT, regimes=None, **options):
    results = plant.reconcile(rows, workers=0, **({"gross_errors": "none", "alpha": 1e-9} | options))
    return find_costs(results, model, flowsheet=plant, regimes=regimes)


def changed(section, name, **keys):
    model = copy.deepcopy(MODEL)
    model[section][name] = {k: v for k, v in (model[section].get(name, {}) | keys).items() if v is not None}
    return model


def timed(readings, hours):
    return {"start": "2024-05-01T00:00", "end": f"2024-05-01T{hours:02}:00", "readings": readings}


def test_a_hand_calculation():
    # Per hour: grain 100*50 = 5000, landfill 20*10 = 200, fuel 60*5 = 300, labour 400. In all 5900 for 80 t.
    # Labour goes 1:2:1, so 100 to the mill, 200 to packing and 100 to the generator.
    # The boiler delivers 30 + 10 t of steam and takes 1 MWh:   40 s = 300 + 1 p
    # The generator delivers 4 + 1 MWh and takes 10 t of steam:  5 p = 100 + 10 s
    # So p = 20 + 2 s, 38 s = 320, s = 160/19 and p = 700/19.
    # The mill bears 5000 + 200 + 100 + 30 s + 4 p = 5300 + 7600/19 = 5700, and packing 200.
    costs = costs_of([TRUE])
    overall = costs.regimes.loc["all"]
    assert list(overall[["cost_per_hour", "cost", "margin"]]) == pytest.approx([5900, 73.75, 76.25])
    assert list(costs.utilities["price"]) == pytest.approx([160 / 19, 700 / 19])
    assert list(80 * costs.centres["cost"]) == pytest.approx([5700, 200, 0, 0])
    assert list(80 * costs.items["cost"]) == pytest.approx([5000, 200, 300, 400])
    assert 80 * costs.charges["cost"]["all", "mill", "steam"] == pytest.approx(30 * 160 / 19)
    assert costs.charges["cost"].sum() == pytest.approx(73.75) and costs.uom == "t"
    assert json.dumps(costs.to_dict(), allow_nan=False) and "$/t" in repr(costs)


def test_rates_are_brought_to_the_priced_unit_per_hour():
    model = changed("items", "grain", per="t")
    model["items"]["landfill"]["price"], model["products"]["meal"]["per"] = 0.01, "t"  # the landfill's is per kg
    assert costs_of([TRUE], model, mill("kg/s")).spans["cost"].iloc[0] == pytest.approx(73.75)


def test_energy_and_components_are_priced():
    plant = Flowsheet(components=["salt"], uom={"flow": "t/h", "temperature": "degC", "enthalpy": "kJ/kg"})
    plant.fluid("brine", heat_capacity=3.6)
    plant.heater("heater", inlets="cold", outlets="hot")
    plant.stream(["cold", "hot"], fluid="brine")
    readings = {"cold.flow": 10, "cold.temperature": 20, "hot.temperature": 70, "cold.fraction[salt]": 0.2}
    for name in readings:
        plant.sensor(name, name, tolerance="2%")
    items = {"heat": {"energy": "heater", "per": "MWh", "price": 40}}
    items["salt"] = {"streams": "cold", "component": "salt", "price": 30}
    costs = costs_of([readings], {"products": {"brine": {"streams": "hot"}}, "items": items}, plant)
    assert list(costs.items["cost"]) == pytest.approx([0.5 * 40 / 10, 2 * 30 / 10])  # 10 t/h * 3.6 * 50 is 0.5 MW
    assert costs.spans["margin"].isna().all() and "brine has no `price`" in " ".join(costs.advice)


@pytest.mark.parametrize("correlation", [0.0, 0.7])
def test_sigmas_match_monte_carlo(correlation):
    plant, sigmas, links = mill(), np.array([2, 2, 0.5, 80, 1]), np.eye(5)
    if correlation:
        plant.correlation("FEED", "STEAM", correlation)
        links[0, 4] = links[4, 0] = correlation
    errors = np.random.default_rng(0).multivariate_normal(np.zeros(5), links, 3000) * sigmas
    drawn = costs_of(pd.DataFrame(errors + list(TRUE.values()), columns=list(TRUE)), plant=plant).spans
    stated = costs_of([TRUE], plant=plant).spans.iloc[0]
    for name in ("cost", "margin_per_hour", "cost_per_hour"):
        assert stated[f"{name}_sigma"] == pytest.approx(drawn[name].std(), rel=0.04)
    # Feed and product err together, so their sigmas alone would give far too much.
    assert stated["cost_sigma"] < 0.5 * 73.75 * np.hypot(1.4 / 100, 1.4 / 80)


def test_a_shared_error_does_not_average_out_and_a_separate_one_does_not_cancel():
    one = costs_of([TRUE]).spans["cost_sigma"].iloc[0]
    costs = costs_of([TRUE] * 8, regimes=["a", "b"] * 4)
    assert list(costs.regimes["cost_sigma"]) == pytest.approx([one] * 3)
    assert costs.gap["sigma"].iloc[0] == pytest.approx(one * (2 / 4) ** 0.5)
    assert "cannot tell from no difference" in " ".join(str(costs).split())


def test_regimes_are_weighted_by_time_and_their_gap_adds_up():
    wasteful = TRUE | {"GOOD": 60.0, "WASTE": 40.0}  # 6100 an hour
    costs = costs_of([timed(TRUE, 3), timed(wasteful, 1)], regimes=["good", "poor"])
    assert list(costs.regimes["cost"]) == pytest.approx([73.75, 6100 / 60, (3 * 5900 + 6100) / 300])
    assert list(costs.regimes["share"]) == [0.75, 0.25, 1.0] and (costs.cheapest, costs.dearest) == ("good", "poor")
    assert list(costs.gap["gap"].groupby("by").sum()) == pytest.approx([6100 / 60 - 73.75] * 3)
    assert ": grain +20.8" in " ".join(str(costs).split()) and "arises in mill" in " ".join(str(costs).split())


@pytest.mark.parametrize("strategy", ["serial", "subset", "bayes"])
def test_a_removed_sensor_counts_for_nothing(strategy):
    plant = mill()
    plant.sensor("BAGGED", "bagged.flow", sigma=2)
    faulty = costs_of([TRUE | {"BAGGED": 120}], plant=plant, gross_errors=strategy, alpha=0.05).spans.iloc[0]
    without = costs_of([TRUE]).spans.iloc[0]
    assert list(faulty[["cost", "cost_sigma"]]) == pytest.approx(list(without[["cost", "cost_sigma"]]), rel=0.1)
    assert faulty["cost"] == pytest.approx(73.75, abs=0.15)


def test_a_leak_is_costed_as_the_results_have_it():
    plant = Flowsheet("line", uom={"flow": "t/h"})
    for unit, inlet, outlet in (("first", "a", "b"), ("second", "b", "c"), ("third", "c", "d")):
        plant.process(unit, inlets=inlet, outlets=outlet, leak=True)
    for stream in "abcd":
        plant.sensor(stream, f"{stream}.flow", sigma=1)
    model = {"products": {"out": {"streams": "d"}}, "items": {"in": {"streams": "a", "price": 8}}}
    span = costs_of(
        [{"a": 100, "b": 100, "c": 80, "d": 80}], model, plant, gross_errors="subset", alpha=0.05
    ).spans.iloc[0]
    assert list(span[["cost", "cost_sigma"]]) == pytest.approx([10, 10 * np.hypot(1 / 100, 1 / 80) / 2**0.5], rel=1e-4)


def test_a_closed_stream_costs_nothing():
    plant = mill()
    plant.temporary("waste")
    shut = {"readings": TRUE | {"GOOD": 100.0, "WASTE": 0.3}, "open": {"waste": False}}
    assert list(costs_of([shut, TRUE], plant=plant).spans["cost"]) == pytest.approx([57, 73.75])


def test_spans_that_cannot_be_costed_are_left_out_aloud():
    idle = dict.fromkeys(TRUE, 0.0) | {"STEAM": 30.0}
    costs = costs_of([TRUE, TRUE | {"FEED": 200}, TRUE | {"STEAM": None}, idle])
    assert list(costs.spans.index) == ["0", "3"] and np.isnan(costs.spans["cost"]["3"])
    assert "1 inconsistent" in costs.advice[0] and "1 with an unobservable amount of" in costs.advice[0]
    with pytest.raises(InputError, match=r"costs.items.fuel: 2\*steam is unobservable"):
        costs_of([TRUE | {"STEAM": None}])
    with pytest.raises(InputError, match="nothing to share labour by"):
        costs_of([TRUE], changed("overheads", "labour", driver={"mill": 0}))


def test_what_if():
    costs = costs_of([TRUE], MODEL | {"what_if": {"vague": {"change": {"mill.reject_ratio": 0.1}}}})
    assert costs.with_prices({"grain": 58}).regimes["cost"]["all"] == pytest.approx(83.75)
    dearer, made = costs.what_if(prices={"meal": 160}).loc["all"], costs.regimes["production_sigma"]["all"]
    assert list(dearer[["margin_per_hour_change", "margin_per_hour_change_sigma"]]) == pytest.approx([800, 10 * made])
    assert dearer["cost_change_sigma"] == 0 and dearer["cost_sigma"] == pytest.approx(costs.spans["cost_sigma"].item())
    # Half the waste: 90 t for 5800.
    better = costs.what_if(change={"mill.reject_ratio": 0.1}, hold=["feed.flow", "power", "steam"]).loc["all"]
    assert list(better[["cost_before", "cost", "margin_per_hour_change"]]) == pytest.approx([73.75, 5800 / 90, 1600])
    assert better.filter(like="sigma").isna().all()
    assert costs.scenarios.empty and "missing among" in costs.advice[-1]
    with pytest.raises(InputError, match="Did you mean 'grain'"):
        costs.with_prices({"grian": 1})


def test_a_study_is_a_file_its_content_its_section_or_keywords(tmp_path):
    PLANT.save(plant := tmp_path / "mill.yaml")
    (path := tmp_path / "study.json").write_text(json.dumps({"costs": MODEL}))
    results = PLANT.reconcile([TRUE], workers=0)
    for study, keys in ((path, {}), ({"costs": MODEL}, {}), (recon.Study.load(path), {}), (None, MODEL)):
        costs = recon.find_costs(results, study, flowsheet=plant, **keys | {"currency": "EUR"})
        assert (costs.currency, costs.regimes["cost"]["all"]) == ("EUR", pytest.approx(73.75))
    with pytest.raises(InputError, match="no `regimes` section"):
        recon.find_regimes(results, path)


def test_what_if_the_plant_were_another():
    document = PLANT.to_document()
    document["units"]["packer"] |= {"kind": "separator", "outlets": ["bagged", "dust"], "reject_ratio": 0.05}
    held = ["feed.flow", "mill.reject_ratio", "power", "steam"]
    other = costs_of([TRUE]).what_if(flowsheet=Flowsheet.from_document(document), hold=held)
    assert other["cost"]["all"] == pytest.approx(5900 / 76)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (changed("items", "grain", price=None), "costs.items.grain: 'price' is missing"),
        (changed("items", "grain", streams="fed"), "Did you mean 'feed'"),
        (changed("items", "grain", streams=None), "it has no amount"),
        (changed("items", "grain", per="MWh"), "does not convert to MWh per hour"),
        (changed("items", "grain", component="ash"), "costs.items.grain: there is no variable"),
        (changed("items", "fuel", amounts={"boiler": "2*stem"}), "costs.items.fuel: .*Did you mean 'steam'"),
        (changed("items", "fuel", amounts={"boilr": 1}), "no work centre 'boilr'"),
        (changed("items", "fuel", energy="mill"), "no unit with a power or a duty"),
        (changed("overheads", "labour", driver="hours"), "no item or utility 'hours'"),
        (changed("utilities", "power", made_by="boiler"), "its own centre"),
        (MODEL | {"centres": MODEL["centres"] | {"mill": []}}, "'mill' is in no work centre"),
        (MODEL | {"utilities": {"steam": {"made_by": "boiler", "amounts": {"boiler": 1}}}}, "only their own makers"),
    ],
)
def test_mistakes_are_named(model, words):
    with pytest.raises(InputError, match=words):
        costs_of([TRUE], model)
