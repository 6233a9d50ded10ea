"""Kinds of unit that users write, and whole Pyomo and IDAES models that they bring."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet
from pyomo.network import Arc, Port
from pytest import approx
from support import tee

import recon
from recon import Flowsheet, InputError

WASHERS = """\
components: [fibre]
uom: {flow: t/h}
kinds:
  washer:
    inlets: [vat, shower]
    outlets: [mat, filtrate]
    variables: {dilution_factor: {value: 2}}
    equations: {wash: "shower.flow - mat.flow + mat.dry_flow = dilution_factor*mat.dry_flow"}
    kpis: {liquor: "mat.flow - mat.dry_flow"}
units:
  W1: {kind: washer, inlets: [a, s1], outlets: [b, f1]}
  W2: {kind: washer, inlets: [b, s2], outlets: [c, f2], dilution_factor: 3}
variables:
""" + "".join(f"  {stream}.consistency: {{value: 0}}\n" for stream in ("s1", "s2", "f1", "f2"))


def test_a_kind_in_a_document(tmp_path):
    (tmp_path / "washers.yaml").write_text(WASHERS)
    recon.load(tmp_path / "washers.yaml").save(tmp_path / "washers.json")
    given = {"a.flow": 1000, "a.fraction[fibre]": 0.01, "b.fraction[fibre]": 0.1, "c.fraction[fibre]": 0.125}
    found = recon.load(tmp_path / "washers.json").simulate(given)
    assert list(found.variables.value[["s1.flow", "s2.flow"]]) == approx([90 + 20, 70 + 30])
    assert found.kpis.value["W2.liquor"] == approx(70)


def flash_model():
    from idaes.core import FlowsheetBlock
    from idaes.models.properties.activity_coeff_models.BTX_activity_coeff_VLE import BTXParameterBlock
    from idaes.models.unit_models import Flash

    model = pyo.ConcreteModel()
    model.fs = FlowsheetBlock(dynamic=False)
    model.fs.properties = BTXParameterBlock(valid_phase=("Liq", "Vap"), activity_coeff_model="Ideal", state_vars="FTPz")
    flash = model.fs.flash = Flash(property_package=model.fs.properties)
    flash.inlet.flow_mol.fix(1)
    flash.inlet.temperature.fix(368)
    flash.inlet.pressure.fix(101325)
    flash.inlet.mole_frac_comp[0, "benzene"].fix(0.5)
    flash.inlet.mole_frac_comp[0, "toluene"].fix(0.5)
    flash.heat_duty.fix(0)
    flash.deltaP.fix(0)
    return model


def test_an_idaes_flash_and_a_python_kind_here_and_on_a_worker():
    pytest.importorskip("idaes")
    model = flash_model()
    flash, plant = model.fs.flash, Flowsheet.from_pyomo(model)
    plant.kpi("vapour", flash.vap_outlet.flow_mol[0])
    plant.kpi("purity", "100*fs.flash.vap_outlet.mole_frac_comp[0,benzene]")
    # The values of IDAES's own test of this flash.
    assert list(plant.simulate().kpis.value) == approx([0.3961, 63.39], rel=2e-4)

    plant.sensor("F", flash.inlet.flow_mol[0], sigma=0.036, uom="kmol/h")
    plant.sensor("V", "fs.flash.vap_outlet.flow_mol[0]", sigma=0.01)
    plant.sensor("L", flash.liq_outlet.flow_mol[0], sigma=0.01)
    plant.sensor("T", flash.inlet.temperature[0], sigma=0.05, uom="degC")
    readings = {"F": 3.6, "V": 0.3961, "L": 0.6039, "T": 94.85}
    for solver in ("auto", "ipopt"):
        result = plant.reconcile(readings, solver=solver)
        assert (result.status, result.redundancy, result.objective) == ("consistent", 2, approx(0, abs=1e-3))
    faulty = plant.reconcile(readings | {"V": 0.55})
    assert [(error.name, error.size) for error in faulty.gross_errors] == [("V", approx(0.154, abs=1e-3))]
    assert flash.inlet.flow_mol[0].fixed and flash.inlet.flow_mol[0].value == 1

    def orifice(unit):
        unit.conserve()
        drop = unit.inlet.pressure - unit.outlet.pressure
        unit.equation("loss", unit.inlet.flow, unit.variable("k") * pyo.sqrt(drop * unit.option("density")))
        unit.kpi("lost", drop * unit.inlet.flow / unit.option("density"), measure="power")

    line = Flowsheet(uom={"flow": "t/h", "pressure": "barg"})
    line.unit("FO", orifice, inlets="a", outlets="b", density=1000, k=1e-3)
    line.sensor("P1", "a.pressure", sigma=0.01)
    line.sensor("P2", "b.pressure", sigma=0.01)
    with recon.Workers(1) as workers:
        assert plant.reconcile(readings, workers=workers).kpis.sigma["vapour"] == approx(result.kpis.sigma["vapour"])
        found = line.reconcile({"P1": 3, "P2": 2}, workers=workers)
    assert (found.variables.value["b.flow"], found.kpis.value["FO.lost"]) == approx((36, 1))
    with pytest.raises(InputError, match="Python"):
        line.to_document()


def test_a_pyomo_model_gets_the_statistics_of_a_regression(tmp_path):
    model, at = pyo.ConcreteModel(), [0.0, 1.0, 2.0, 4.0]
    model.offset, model.slope = pyo.Var(initialize=0), pyo.Var(initialize=-1)
    model.slope.fix()
    model.y = pyo.Var(range(4))
    model.line = pyo.Constraint(range(4), rule=lambda m, i: m.y[i] == m.offset - m.slope * -at[i])
    model.sane = pyo.Constraint(expr=(-100, model.offset + abs(model.slope), 100))
    model.off = pyo.Constraint(expr=model.offset == 7)
    model.off.deactivate()
    deep = model.slope
    for _ in range(80):
        deep = (deep + 1) * (model.offset / model.offset)
    plant = Flowsheet.from_pyomo(model, free=[model.slope])
    plant.kpi("deep", deep)
    for i in range(4):
        plant.sensor(f"Y{i}", model.y[i], sigma=0.5)
    plant.save(tmp_path / "line.yaml")
    readings = [1.1, 2.8, 5.3, 8.9]
    result = recon.load(tmp_path / "line.yaml").reconcile({f"Y{i}": y for i, y in enumerate(readings)})
    fit, covariance = np.polyfit(at, readings, 1, w=[2] * 4, cov="unscaled")
    found = result.variables.loc[["slope", "offset"]]
    assert (list(found.value), list(found.sigma)) == (approx(fit), approx(np.sqrt(np.diag(covariance))))
    assert (result.redundancy, result.kpis.value["deep"]) == (2, approx(fit[0] + 80))


def test_a_model_that_recon_cannot_take_says_why():
    model = pyo.ConcreteModel()
    model.x, model.z = pyo.Var(initialize=1), pyo.Var(initialize=1)
    model.root = pyo.ExternalFunction(library="cubic_roots.so", function="cubic_root_h")
    model.cubic = pyo.Constraint(expr=model.z == model.root(model.x, 1.0, 2.0))
    with pytest.raises(InputError, match=r"cubic_root_h.*peng_robinson"):
        Flowsheet.from_pyomo(model)
    model.cubic.set_value(model.z == model.x)
    with pytest.raises(InputError, match="'y' is not a variable"):
        Flowsheet.from_pyomo(model, free=["y"])
    plant = Flowsheet.from_pyomo(model)
    plant.sensor("X", "xx", sigma=1)
    with pytest.raises(InputError, match=r"sensors\.X.*'xx'"):
        plant.check()
    model.time = ContinuousSet(bounds=(0, 1))
    with pytest.raises(InputError, match="dynamic"):
        Flowsheet.from_pyomo(model)


def test_a_kind_that_raises_is_named():
    plant = Flowsheet()
    plant.unit("U", lambda unit: unit.inlet.colour, inlets="a", outlets="b")
    with pytest.raises(InputError, match=r"units\.U.*colour"):
        plant.check()


def test_a_model_with_more_than_constraints_is_refused():
    model = pyo.ConcreteModel()
    model.a, model.b = pyo.Var(), pyo.Var()
    model.out, model.into = Port(initialize={"flow": model.a}), Port(initialize={"flow": model.b})
    model.pipe = Arc(source=model.out, destination=model.into)
    with pytest.raises(InputError, match=r"'pipe'.*expand_arcs"):
        Flowsheet.from_pyomo(model)
    pyo.TransformationFactory("network.expand_arcs").apply_to(model)
    assert Flowsheet.from_pyomo(model).simulate({"a": 3}).variables.value["b"] == approx(3)

    plant = tee()
    plant.extend(lambda own: own.add_component("either", pyo.SOSConstraint(var=own.flow, sos=1)))
    with pytest.raises(InputError, match="SOSConstraint"):
        plant.check()


def test_every_smooth_function_of_pyomo_is_copied():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(initialize=0.5), pyo.Var()
    functions = [pyo.asinh, pyo.atanh, pyo.tanh, pyo.acos, pyo.log10, abs, lambda x: pyo.acosh(1 + x)]
    model.rule = pyo.Constraint(expr=model.y == sum(function(model.x) for function in functions))
    expected = sum(function(0.3) for function in functions)
    assert Flowsheet.from_pyomo(model).simulate({"x": 0.3}).variables.value["y"] == approx(expected)
