"""Units that exchange heat or work. None relates its pressures unless it is given a pressure drop."""

from collections.abc import Sequence
from typing import Any, Literal

from ...errors import did_you_mean
from ...properties.smooth import log_mean
from ..document import Names
from ..equipment import Equipment
from ..ports import Port
from ..scales import MissingSpecification


def heat_gain(unit: Equipment) -> Any:
    """From the surroundings: none, unless the user asks for a heat loss."""
    return -unit.variable("heat_loss", measure="power") if unit.wants("heat_loss") else 0.0


def pressure_drop(unit: Equipment, inlets: Sequence[Port], outlets: Sequence[Port], prefix: str = "") -> None:
    """From the first inlet to each outlet."""
    if unit.wants(name := f"{prefix}pressure_drop", or_reports=len(outlets) == 1):
        drop, inlet = unit.variable(name, measure="pressure_difference", typical=1e4), inlets[0]
        for outlet in outlets:
            unit.equation(f"{outlet.name}.pressure", inlet.pressure - drop, outlet.pressure, [inlet, outlet])


def heater(unit: Equipment) -> None:
    _heat_or_work(unit, "duty", 1)
    pressure_drop(unit, unit.inlets, unit.outlets)


def cooler(unit: Equipment) -> None:
    _heat_or_work(unit, "duty", -1)
    pressure_drop(unit, unit.inlets, unit.outlets)


def valve(unit: Equipment) -> None:
    inlet, outlet = unit.inlet, unit.outlet
    unit.conserve()
    if unit.wants("heat_loss") or inlet.fluid is not outlet.fluid:
        unit.conserve_energy(added=heat_gain(unit))
    elif inlet.fluid:  # not times the flow, which zero would satisfy
        unit.equation("enthalpy", inlet.enthalpy, outlet.enthalpy, [outlet])
    pressure_drop(unit, [inlet], [outlet])


def turbine(unit: Equipment) -> None:
    _machine(unit, -1)


def pump(unit: Equipment) -> None:
    _machine(unit, 1)


def exchanger(unit: Equipment) -> None:
    """`hot` lists the streams of one side. The duty is what the cold side takes up."""
    names, ports = unit.option("hot", Names), {port.name for port in unit.inlets + unit.outlets}
    if stray := [name for name in names if name not in ports]:
        hint = did_you_mean(stray[0], ports) or " Add it to `inlets` or `outlets`."
        raise MissingSpecification(f"`hot` names '{stray[0]}', which is not one of its streams.{hint}")
    hot, cold = (
        [[port for port in end if (port.name in names) == is_hot] for end in (unit.inlets, unit.outlets)]
        for is_hot in (True, False)
    )
    if not all(hot + cold):
        raise MissingSpecification(
            "each side needs an inlet and an outlet. List those of the hot side, and only those, in `hot`."
        )
    duty = _power(unit, "duty")
    for (inlets, outlets), prefix, added in ((hot, "hot_", heat_gain(unit) - duty), (cold, "cold_", duty)):
        unit.conserve(inlets, outlets, prefix)
        unit.conserve_energy(inlets, outlets, added, prefix, "duty" if prefix == "cold_" else None)
        pressure_drop(unit, inlets, outlets, prefix)

    ends = [hot[0][0], hot[1][0], cold[0][0], cold[1][0]]
    facing = (
        ends[2:] if unit.option("arrangement", Literal["counter", "parallel"], "counter") == "parallel" else ends[:1:-1]
    )
    gaps = [warm.temperature - cool.temperature for warm, cool in zip(ends[:2], facing, strict=True)]
    if unit.wants("ua"):
        # A solver may pass through crossed temperatures, where the mean has no value.
        mean = log_mean(*((gap + (gap**2 + 1e-6) ** 0.5) / 2 for gap in gaps))
        unit.kpi("ua", unit.ratio("ua", of=duty, to=mean, while_flowing=ends, measure="ua", lower=0.0), "ua")
    else:
        unit.kpi("ua", duty / log_mean(*gaps), "ua")
    unit.kpi("approach", (gaps[0] + gaps[1] - abs(gaps[0] - gaps[1])) / 2, "temperature_difference")
    unit.expect("approach", "its temperatures cross, which no exchanger can do", lower=0.0)


def _power(unit: Equipment, name: str) -> Any:
    power = unit.variable(name, measure="power", family="power")
    unit.kpi(name, power, "power")
    unit.expect(name, "energy goes the wrong way", lower=0.0)
    return power


def _heat_or_work(unit: Equipment, name: str, inwards: int, unseen: Any = 0.0) -> None:
    unit.conserve()
    unit.conserve_energy(added=inwards * _power(unit, name) + heat_gain(unit) - unseen, defines=name)


def _machine(unit: Equipment, inwards: int) -> None:
    """Isentropic efficiency is from the inlet to each outlet, so a turbine may have extractions."""
    inlet, per = unit.inlet, unit.ledger.scales.enthalpy_per
    if not inlet.fluid or any(outlet.fluid is not inlet.fluid for outlet in unit.outlets):
        raise MissingSpecification("its streams need one and the same `fluid`. Give it under `streams`.")
    unseen = [inlet.fluid.flow_work(inlet, outlet) for outlet in unit.outlets]
    _heat_or_work(
        unit, "power", inwards, sum(w * o.amount_flow(per) for w, o in zip(unseen, unit.outlets, strict=True))
    )
    for outlet, work in zip(unit.outlets, unseen, strict=True):
        index = (outlet.name,) if len(unit.outlets) > 1 else ()
        ideal, actual = inlet.fluid.ideal_rise(unit, index, inlet, outlet), outlet.enthalpy - inlet.enthalpy + work
        useful, spent = (ideal, actual) if inwards > 0 else (actual, ideal)
        if unit.wants("efficiency", *index):
            efficiency = unit.ratio("efficiency", *index, of=useful, to=spent, while_flowing=[outlet], typical=0.8)
        else:
            efficiency = useful / spent
        label = unit.full_name("efficiency", *index).removeprefix(f"{unit.name}.")
        unit.kpi(label, efficiency)
        unit.expect(label, "no machine has an efficiency outside 0 to 1", 0.0, 1.0)
