"""Every mistake gets an InputError that names its place."""

import copy
import random

import pandas as pd
import pytest
from support import tee

import recon
from recon import Flowsheet, InputError

GOOD = {
    "components": ["x"],
    "uom": {"flow": "t/h"},
    "units": {"tee": {"kind": "splitter", "inlets": ["a"], "outlets": ["b", "c"]}},
    "streams": {"c": {"temporary": True, "open_when": "V > 0"}},
    "variables": {"k": {"guess": 1, "lower": 0}},
    "equations": {"ratio": "b.flow = k*a.flow"},
    "sensors": {tag: {"measures": f"{tag.lower()}.flow", "sigma": 1, "uom": "t/h", "range": [0, 500]} for tag in "ABC"},
    "correlations": [["A", "B", 0.1]],
    "kpis": {"load": "a.flow*a.fraction[x]"},
}
READINGS = {"A": 100, "B": 61, "C": 42}


def changed(*changes):
    document = copy.deepcopy(GOOD)
    for path, value in changes:
        *parents, last = path.split("/")
        place = document
        for key in parents:
            place = place[key]
        place[last] = value
    return document


def problems(document):
    with pytest.raises(InputError) as caught:
        Flowsheet.from_document(document).reconcile(READINGS)
    return caught.value.problems


@pytest.mark.parametrize(
    ("path", "value", "words"),
    [
        ("sensor", {}, ["'sensor'", "Did you mean 'sensors'"]),
        ("format", 2, ["format", "Upgrade"]),
        ("units/tee/kind", "spliter", ["units.tee", "'splitter'"]),
        ("units/tee/inlets", ["a", "z"], ["units.tee", "one inlet"]),
        ("units/other", {"kind": "mixer", "inlets": ["a"], "outlets": ["z"]}, ["'a'", "'tee'", "other"]),
        ("units/other", {"kind": "mixer", "inlets": ["y"]}, ["other", "no outlets"]),
        ("streams/cc", {"temporary": True}, ["streams.cc", "Did you mean 'c'"]),
        ("streams/c/open_when", "XV1 >", ["streams.c.open_when", "ends"]),
        ("streams/b", {"fluid": "water"}, ["streams.b", "phase"]),
        ("sensors/A/sigma", 0, ["sensors.A.sigma", "positive"]),
        ("sensors/A/sigma", "-2%", ["sensors.A.sigma", "positive"]),
        ("sensors/A/sigma", float("nan"), ["sensors.A.sigma"]),
        ("sensors/A/sigma", True, ["sensors.A.sigma"]),
        ("sensors/A/sigma", {"percnt": 2}, ["sensors.A.sigma", "'percent'"]),
        ("sensors/A/sigma", None, ["sensors.A", "either"]),
        ("sensors/A/tolerance", 1, ["sensors.A", "either"]),
        ("sensors/A/uom", "degC", ["sensors.A.uom", "degC", "t/h"]),
        ("sensors/A/uom", "furlongs per blip", ["sensors.A.uom", "not a known unit"]),
        ("sensors/A/uom", "m**9**9**9", ["sensors.A.uom", "not a known unit"]),
        ("sensors/A/range", [5, 1], ["sensors.A", "range"]),
        ("sensors/A/measures", "aa.flow", ["sensors.A.measures", "Did you mean 'a.flow'"]),
        ("sensors/A/measures", "a", ["'a' is a stream"]),
        ("sensors/A/measures", "a.temperature", ["fluid"]),
        ("variables/a.fraction[y]", {"value": 0}, ["variables.a.fraction[y]", "a.fraction[x]"]),
        ("variables/zz.flow", {"value": 0}, ["variables.zz.flow", "no variable"]),
        ("variables/a.flow", {"value": -1}, ["variables.a.flow", "outside"]),
        ("variables/k/upper", -1, ["variables.k", "above"]),
        ("correlations", [["A", "Z", 0.5]], ["correlations[0]", "'Z'"]),
        ("correlations", [["A", "B", 1.5]], ["A and B", "positive definite"]),
        (
            "correlations",
            [["A", "B", 0.9], ["B", "C", 0.9], ["A", "C", -0.9]],
            ["A, B and C", "positive definite"],
        ),
        ("equations/e", "a.flow + 1", ["equations.e", "'='"]),
        ("equations/e", "a.flow^2 = 4", ["equations.e", "**"]),
        ("equations/e", "1 = 2", ["equations.e", "only numbers"]),
        ("equations/e", "__import__('os').getcwd() = 1", ["equations.e", "not a function"]),
        ("equations/e", "a.flow = 9**9**9**9", ["equations.e", "overflows"]),
        ("equations/e", "a.flow = 1e999", ["equations.e", "too large"]),
        ("equations/e", "a.flow = k/0", ["equations.e", "zero"]),
        pytest.param("equations/e", "(" * 50000 + "k" + ")" * 50000 + " = 1", ["equations.e", "nested"], id="brackets"),
        pytest.param("equations/e", "-" * 50000 + "k = 1", ["equations.e", "nested"], id="signs"),
        pytest.param("kpis/e", "k" + "*k" * 50000, ["kpis.e", "nested"], id="factors"),
        ("equations/e", "a.flow = b.flow + c.flow + 5", ["'e'", "'tee'", "contradict"]),
    ],
)
def test_one_mistake_gives_one_problem(path, value, words):
    (problem,) = problems(changed((path, value)))
    assert [word for word in words if word not in problem] == [], problem


def test_all_mistakes_come_at_once():
    found = problems(
        changed(
            ("colour", "red"),
            ("sensors/A/sigma", -1),
            ("sensors/A/measures", "q.flow"),
            ("sensors/B/uom", "bar"),
            ("units/tee/kind", "tea"),
            ("kpis/load", "a.flow +"),
        )
    )
    places = ["top level", "sensors.A.sigma", "sensors.A.measures", "sensors.B.uom", "units.tee", "kpis.load"]
    assert sorted(problem.split(":")[0] for problem in found) == sorted(places)


def test_a_contradiction_names_only_the_equations_in_it():
    (problem,) = problems(changed(("equations", {"one": "a.flow = 10", "other": "k = 3", "two": "2*a.flow = 30"})))
    assert "'one'" in problem and "'two'" in problem and "'other'" not in problem and "tee" not in problem


def test_a_long_sum_is_not_deep():
    plant = tee()
    plant.kpi("many", " + ".join(["a.flow"] * 5000))
    assert plant.reconcile({"A": 2}).kpis.value["many"] == 10000


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.yaml", "units:\n  u: {kind: mixer\n", "line 3"),
        ("a.yaml", "sensors:\n  A: {}\n  A: {}\n", "line 3.*twice"),
        ("a.yaml", "- a\n- b\n", "set of keys"),
        ("a.yaml", "", "set of keys"),
        ("a.yaml", "a: &a [*a]", "aliases"),
        pytest.param(
            "a.yaml",
            "a0: &a0 x\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(12)),
            "aliases",
            id="bomb",
        ),
        pytest.param("a.yaml", "[" * 5000, "YAML", id="deep yaml"),
        pytest.param("a.json", "[" * 100000, "nested", id="deep json"),
        ("a.json", '{"name": 1,}', "line 1"),
        ("a.json", '{"sensors": {"A": {}, "A": {}}}', "'A' appears twice"),
        ("a.py", "x = 1", "no flowsheets"),
    ],
)
def test_a_broken_file(tmp_path, name, text, words):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=words):
        recon.load(tmp_path / name)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        ({"X": 1}, {}, "No tag matches.*X.*A, B and C"),
        ({"A": "high"}, {}, "readings.A.*'high'"),
        ({"A": {"value": 1, "sigma": -1}}, {}, "readings.A: sigma"),
        ({"A": {"value": 1, "sd": 1}}, {}, "readings.A.*'sd'.*sigma"),
        (pd.DataFrame({"A": [1, "Bad Input"]}), {}, "'A'.*Bad Input"),
        (READINGS, {"open": {"c": False}}, "'c' is not a temporary"),
        (READINGS, {"gross_error": "none"}, "Did you mean 'gross_errors'"),
        (READINGS, {"alpha": 1.5}, "options.alpha"),
        ("data.csv", {}, "recon.read"),
    ],
)
def test_bad_readings_and_options(data, options, words):
    with pytest.raises(InputError, match=words):
        tee().reconcile(data, **options)


def test_unknown_tags_give_one_warning():
    (warning,) = tee().reconcile({"A": 100, "B": 61, "c": 42, "TI7": 20}).warnings
    assert "c and TI7" in warning and "Did you mean 'C'" in warning


def places(node, path=()):
    for key in node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield (*path, key)
        yield from places(node[key], (*path, key))


def test_junk_anywhere_in_a_document_raises_nothing_but_input_errors():
    junk = [
        None,
        True,
        0,
        -1,
        1e300,
        "",
        "a",
        "%",
        "a.flow",
        [],
        [None],
        [[]],
        ["a", "a"],
        {},
        {1: 2},
        {"a": None},
        "\ud800",
    ]
    chance, rejected = random.Random(0), 0
    for _ in range(600):
        document = copy.deepcopy(GOOD)
        for _ in range(chance.randint(1, 3)):
            *parents, last = chance.choice(list(places(document)))
            place = document
            for key in parents:
                place = place[key]
            place[last] = copy.deepcopy(chance.choice(junk))
        try:
            Flowsheet.from_document(document).reconcile(READINGS).to_dict()
        except InputError:
            rejected += 1
    assert 300 < rejected < 600
