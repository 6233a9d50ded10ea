"""Flowsheets in Python, as documents and files, and as Pyomo models."""

import json

import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx
from support import CASES, case, tee

import recon
from recon import Flowsheet, InputError

READINGS = {"A": 100, "B": 61, "C": 42}
WASHER = """\
format: 1
name: washer
components: [fibre]
uom: {flow: t/h}
units:
  dilute: {kind: mixer,    inlets: [stock, dilution], outlets: [feed]}
  drum:   {kind: process,  inlets: [feed, shower],    outlets: [mat, filtrate]}
  seal:   {kind: splitter, inlets: [filtrate],        outlets: [dilution, to_evaporator, sewer]}
streams:
  sewer: {temporary: true, open_when: "`XV-101` > 0.5"}
  shower: {fluid: water, phase: liquid}
variables:
  shower.fraction[fibre]: {value: 0}
  filtrate.fraction[fibre]: {value: 0}
  dilution_factor: {guess: 2.5}
equations:
  wash: "shower.flow - mat.flow*(1 - mat.fraction[fibre]) = dilution_factor*mat.flow*mat.fraction[fibre]"
sensors:
  06FIC137: {measures: stock.flow, tolerance: "2%", uom: kg/s}
  06NIC423: {measures: "stock.fraction[fibre]", sigma: 5e-2, uom: "%", range: [0, 20]}
  0101: {measures: "mat.fraction[fibre]", sigma: 0.002}
  NO: {measures: shower.flow, tolerance: {percent: 2, absolute: 0.1}}
correlations: []
kpis:
  production: "mat.flow*mat.fraction[fibre]"
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_yaml_file_in_any_ordinary_encoding(tmp_path, encoding):
    (tmp_path / "washer.yaml").write_text("# Wäscher\n" + WASHER, encoding=encoding, newline="\r\n")
    readings = {"06FIC137": 100, "06NIC423": 4, "0101": 0.12, "NO": 141.6, "XV-101": 0}
    result = recon.load(tmp_path / "washer.yaml").reconcile(readings)
    assert tuple(result.kpis.loc["production"]) == approx((14.4, 14.4 * (0.01**2 + 0.0125**2) ** 0.5))
    assert list(result.variables.value[["dilution_factor", "to_evaporator.flow"]]) == approx([2.5, 381.6])
    assert result.variables["class"]["shower.temperature"] == "unobservable"
    assert result.warnings == []


@pytest.mark.parametrize("suffix", [".json", ".yaml"])
def test_a_flowsheet_survives_saving(tmp_path, suffix):
    (tmp_path / "washer.yml").write_text(WASHER)
    plant = recon.load(tmp_path / "washer.yml")
    plant.variable("sewer.flow", lower=None, upper=1e-7)
    plant.save(tmp_path / f"saved{suffix}")
    document = recon.load(tmp_path / f"saved{suffix}").to_document()
    assert document == plant.to_document()
    assert document["variables"]["sewer.flow"] == {"lower": None, "upper": 1e-7}
    assert document["sensors"]["06FIC137"] == {"measures": "stock.flow", "tolerance": "2%", "uom": "kg/s"}


@pytest.mark.parametrize("name", CASES)
def test_a_document_comes_back_as_it_was_written(name):
    assert case(name)[0].to_document() == CASES[name]["request"]["flowsheet"]


def test_a_python_file(tmp_path):
    source = "from recon import Flowsheet\nplant = Flowsheet('mine')\nplant.variable('x')\n"
    (tmp_path / "plant.py").write_text(source)
    assert recon.load(tmp_path / "plant.py").name == "mine"
    (tmp_path / "plant.py").write_text(source + "plant.variable('x')\n")
    with pytest.raises(InputError, match=r"line 4.*defined already"):
        recon.load(tmp_path / "plant.py")


def test_odd_names_work_in_backticks():
    plant = Flowsheet(components=["C6+ cut"])
    plant.process("T-101", inlets="1st feed", outlets="über.head")
    plant.sensor("A", "1st feed.flow", sigma=1)
    plant.sensor("B", "`1st feed`.fraction[C6+ cut]", sigma=0.1)
    plant.kpi("heavy", "`über.head.flow` * `über.head.fraction[C6+ cut]`")
    assert plant.reconcile({"A": 10, "B": 0.5}).kpis.value["heavy"] == approx(5)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x**2", -9),
        ("2**-x", 0.125),
        ("2**x**2", 512),
        ("x - 1 - 1", 1),
        ("12/x/2", 2),
        ("log10(1e3*x/3) + sqrt(x*x)", 6),
        (".5*exp(log(x))", 1.5),
    ],
)
def test_expressions_follow_the_usual_precedence(text, value):
    plant = Flowsheet()
    plant.variable("x")
    plant.sensor("X", "x", sigma=1)
    plant.kpi("k", text)
    assert plant.reconcile({"X": 3}).kpis.value["k"] == approx(value)


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        ("P > 1 and Q > 1", [False, False, True, False, True]),
        ("P > 1 or not Q <= 1", [False, True, True, True, True]),
        ("not (P + 1 == 3)", [True, False, False, True, False]),
        ("P", [False, True, True, False, True]),
    ],
)
def test_open_when_decides_what_it_can_without_a_missing_tag(condition, expected):
    plant = tee()
    plant.temporary("c", open_when=condition)
    table = pd.DataFrame({"P": [0, 2, 2, 0, 2], "Q": [0, 0, 2, None, None], "A": 100, "B": 60})
    assert list(plant.reconcile(table).values["c.flow"] > 0) == expected


def test_a_change_after_use_takes_effect():
    plant = tee()
    assert plant.reconcile(READINGS).redundancy == 1
    plant.variable("c.flow", value=41)
    assert plant.reconcile(READINGS).redundancy == 2


def test_an_extension_changes_the_pyomo_model():
    plant = tee()

    @plant.extend
    def fixed_split(model):
        model.split = pyo.Var(initialize=0.5, bounds=(0, 1))
        model.ratio = pyo.Constraint(expr=model.flow["b"] == model.split * model.flow["a"])
        model.cap = pyo.Constraint(expr=(0, model.flow["c"], 1000))
        model.kpi["percent"] = 100 * model.split

    for workers in (0, 1):
        result = plant.reconcile(READINGS, workers=workers)
        assert (result.variables.value["split"], result.kpis.value["percent"]) == approx((60 / 101, 6000 / 101))
    assert plant.to_pyomo().ratio.active
    with pytest.raises(InputError, match="extensions"):
        plant.to_document()


@pytest.mark.parametrize("name", ["vdi2048_correlated", "closed_stream", "membrane"])
def test_the_pyomo_model_has_the_same_objective_and_balances(name):
    (plant, readings), is_open = case(name), CASES[name]["request"]["spans"][0].get("open")
    model, result = plant.to_pyomo(readings, open=is_open), plant.reconcile(readings, open=is_open)
    for variable, value in result.variables.value.dropna().items():
        stream, _, rest = variable.partition(".")
        part = (
            model.variable[stream]
            if not rest
            else model.flow[stream]
            if rest == "flow"
            else model.fraction[stream, rest[9:-1]]
        )
        part.set_value(value)
    assert pyo.value(model.objective) == approx(CASES[name]["expected"]["objective"])
    assert max(abs(row.slack()) for row in model.component_data_objects(pyo.Constraint)) < 1e-8


def test_summaries_are_readable_and_names_stay_text():
    plant = tee()
    plant.sensor("<b>A2</b>", "a.flow", sigma=1)
    one, many = plant.reconcile(READINGS), plant.reconcile([READINGS, READINGS | {"<b>A2</b>": 150}])
    assert "101.00 ± 0.82" in repr(one)
    assert "1 consistent, 1 corrected" in repr(many)
    for html in (one._repr_html_(), many._repr_html_(), many[1]._repr_html_()):
        assert "<table" in html and "&lt;b&gt;A2" in html and "<b>" not in html
    json.dumps(many.to_dict(), allow_nan=False)


def test_check_says_what_is_blind_unchecked_surplus_and_idle():
    plant = Flowsheet()
    plant.splitter("tee", inlet="a", outlets=["b", "c"])
    plant.process("dead_end", inlets=["d", "f"], outlets="e")
    plant.process("loop", inlets="e", outlets="f")
    plant.sensor("A", "a.flow", sigma=1)
    plant.equation("again", "2*a.flow = 2*b.flow + 2*c.flow")
    plant.temporary("c")
    check = plant.check()
    assert [(spot.variables, len(spot.measure)) for spot in check.blind_spots] == [
        (["b.flow", "c.flow"], 1),
        (["f.flow", "e.flow"], 1),
    ]
    assert check.dependent_equations == ["again"]
    assert "Nothing checks A" in repr(check) and "d.flow" in check.warnings[0]
    assert plant.check(open={"c": False}).variables["class"]["b.flow"] == "observable"


@pytest.mark.parametrize(
    ("encoding", "tag"), [("cp1251", "Расход пара"), ("cp1252", "Débit vapeur"), ("utf-32", "蒸汽")]
)
def test_names_survive_a_files_encoding(tmp_path, caplog, encoding, tag):
    text = f"variables: {{x: {{uom: °C}}}}\nsensors:\n\xa0 {tag}:\xa0{{measures: x, sigma: 1}}\n"
    (tmp_path / "plant.yaml").write_bytes(text.encode(encoding))
    assert list(recon.load(tmp_path / "plant.yaml").check().sensors.index) == [tag]
    assert (encoding in caplog.text) == encoding.startswith("cp")


def test_a_copy_is_changed_alone():
    plant = recon.load("cooling_water")
    plant.copy().sensor("FI7", "supply.flow", sigma=1)
    assert "FI7" not in plant.to_document()["sensors"]
