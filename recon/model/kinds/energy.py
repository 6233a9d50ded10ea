"""Units that exchange heat or work. The package's docstring explains the symbols.

Each has the material balances. None relates its pressures unless it is given a pressure drop, and a `heat_loss` is
zero unless the user asks for one. A duty or a power is a setting and a KPI, and gets a warning if it is negative.
"""

from typing import Any, Literal, NamedTuple

from ...errors import did_you_mean
from ...properties.smooth import log_mean
from ..document import Names
from ..equipment import Equipment, indexed_name
from ..fluids.base import FluidModel
from ..ports import Port
from ..scales import MissingSpecification
from .common import add_pressure_drop, heat_from_surroundings

# The sign of a duty or a power in the energy balance.
_INTO_STREAMS = 1
_OUT_OF_STREAMS = -1

_TYPICAL_EFFICIENCY = 0.8  # of an industrial turbine, pump or compressor
# In K². It rounds the corner of max(difference, 0) over a thousandth of a kelvin, far less than a sensor resolves.
_CROSSING_SMOOTHING = 1e-6


def heater(unit: Equipment) -> None:
    """Write a unit that adds heat.

        sum_in F h + duty - heat_loss = sum_out F h

    Its settings are `duty`, `heat_loss` and `pressure_drop`.
    """
    _add_balances(unit, "duty", _INTO_STREAMS)
    add_pressure_drop(unit, unit.inlets, unit.outlets)


def cooler(unit: Equipment) -> None:
    """Write a unit that removes heat.

        sum_in F h - duty - heat_loss = sum_out F h

    Its settings are `duty`, `heat_loss` and `pressure_drop`.
    """
    _add_balances(unit, "duty", _OUT_OF_STREAMS)
    add_pressure_drop(unit, unit.inlets, unit.outlets)


def valve(unit: Equipment) -> None:
    """Write a unit that throttles one stream.

        h_in = h_out, if the streams have a fluid and while they flow

    With a `heat_loss`, or between two fluids, that is a balance of F h instead. Its other setting is `pressure_drop`.
    """
    inlet = unit.inlet
    outlet = unit.outlet
    unit.conserve()
    if unit.wants("heat_loss") or inlet.fluid is not outlet.fluid:
        unit.conserve_energy(added=heat_from_surroundings(unit))
    elif inlet.fluid is not None:
        # Not times the flow, because a flow of zero would satisfy that.
        unit.equation("enthalpy", inlet.enthalpy, outlet.enthalpy, while_flowing=[outlet])
    add_pressure_drop(unit, [inlet], [outlet])


def turbine(unit: Equipment) -> None:
    """Write a unit that expands one stream and gives power. Further outlets are extractions.

        F_in h_in - power - heat_loss = sum_out F h
        h_out - h_in = efficiency (h_isentropic - h_in), for each outlet

    Its settings are `power`, `heat_loss` and `efficiency`, which is `efficiency[OUTLET]` if there are several outlets.
    The efficiency is a KPI in any case. The fluid adds the variables of the isentropic end point.
    """
    _add_machine(unit, _OUT_OF_STREAMS)


def pump(unit: Equipment) -> None:
    """Write a pump or a compressor: a unit that takes power to raise the pressure of one stream.

        F_in h_in + power - heat_loss = sum_out F h
        h_isentropic - h_in = efficiency (h_out - h_in), for each outlet

    Its settings and KPIs are those of a `turbine`. In both, for a fluid whose enthalpy does not depend on pressure,
    h_out includes the flow work (p_out - p_in) / density.
    """
    _add_machine(unit, _INTO_STREAMS)


def exchanger(unit: Equipment) -> None:
    """Write a unit that passes heat from a hot side to a cold side. Each side has its own material balances.

        hot side    sum_in F h - duty - heat_loss = sum_out F h
        cold side   sum_in F h + duty             = sum_out F h

    So the duty is what the cold side takes up. Neither side can have a `leak`.

    With dT_1 and dT_2 the differences of temperature at the two ends, between each side's first inlet and first
    outlet, its further KPIs are:

        ua       = duty / log_mean(dT_1, dT_2)
        approach = min(dT_1, dT_2)

    Its settings are `duty`, `ua`, `heat_loss`, `hot_pressure_drop` and `cold_pressure_drop`. The key `hot` lists the
    streams of the hot side, and `arrangement` is "counter" (the default) or "parallel".
    """
    hot_names = _read_hot_streams(unit)
    hot = _ExchangerSide(
        inlets=[port for port in unit.inlets if port.name in hot_names],
        outlets=[port for port in unit.outlets if port.name in hot_names],
    )
    cold = _ExchangerSide(
        inlets=[port for port in unit.inlets if port.name not in hot_names],
        outlets=[port for port in unit.outlets if port.name not in hot_names],
    )
    if not (hot.inlets and hot.outlets and cold.inlets and cold.outlets):
        raise MissingSpecification(
            "each side needs an inlet and an outlet. List those of the hot side, and only those, in `hot`."
        )
    duty = _add_power(unit, "duty")
    _add_side(unit, hot, "hot_", added=heat_from_surroundings(unit) - duty)
    _add_side(unit, cold, "cold_", added=duty, defines="duty")
    _add_heat_transfer(unit, hot, cold, duty)


def _add_power(unit: Equipment, name: str) -> Any:
    """Add a duty or a power as a variable and a KPI, and return it in W."""
    power = unit.variable(name, measure="power", family="power")
    unit.kpi(name, power, measure="power")
    unit.warn_outside(name, "energy goes the wrong way", lower=0.0)
    return power


def _add_balances(unit: Equipment, name: str, direction: int, flow_work: Any = 0.0) -> None:
    """Add the balances of a unit with one duty or power, of which `flow_work`, in W, does not show in enthalpies."""
    unit.conserve()
    power = _add_power(unit, name)
    unit.conserve_energy(added=direction * power + heat_from_surroundings(unit) - flow_work, defines=name)


def _add_machine(unit: Equipment, direction: int) -> None:
    """Add the balances of a turbine or a pump, and its efficiency from the inlet to each outlet."""
    inlet = unit.inlet
    fluid = inlet.fluid
    if not isinstance(fluid, FluidModel) or any(outlet.fluid is not fluid for outlet in unit.outlets):
        raise MissingSpecification("its streams need one and the same `fluid`. Give it under `streams`.")
    basis = unit.registry.scales.enthalpy_basis
    flow_work = {outlet.name: fluid.flow_work(inlet, outlet) for outlet in unit.outlets}
    total_flow_work = sum(flow_work[outlet.name] * outlet.flow_by(basis) for outlet in unit.outlets)
    _add_balances(unit, "power", direction, total_flow_work)

    for outlet in unit.outlets:
        index = (outlet.name,) if len(unit.outlets) > 1 else ()
        ideal_rise = fluid.isentropic_enthalpy_rise(unit, index, inlet, outlet)
        actual_rise = outlet.enthalpy - inlet.enthalpy + flow_work[outlet.name]
        if direction == _INTO_STREAMS:
            _add_efficiency(unit, index, outlet, useful=ideal_rise, spent=actual_rise)
        else:
            _add_efficiency(unit, index, outlet, useful=actual_rise, spent=ideal_rise)


def _add_efficiency(unit: Equipment, index: tuple[str, ...], outlet: Port, useful: Any, spent: Any) -> None:
    """Report an efficiency. It is a variable only if the user sets or uses it, and otherwise a mere quotient."""
    if unit.wants("efficiency", *index):
        efficiency = unit.ratio(
            "efficiency", *index, of=useful, to=spent, while_flowing=[outlet], typical=_TYPICAL_EFFICIENCY
        )
    else:
        efficiency = useful / spent
    name = indexed_name("efficiency", index)
    unit.kpi(name, efficiency)
    unit.warn_outside(name, "no machine has an efficiency outside 0 to 1", lower=0.0, upper=1.0)


class _ExchangerSide(NamedTuple):
    inlets: list[Port]
    outlets: list[Port]


def _read_hot_streams(unit: Equipment) -> list[str]:
    """Return the names under an exchanger's key `hot`, which must all be its streams."""
    hot_names: list[str] = unit.option("hot", Names)
    streams = {port.name for port in unit.inlets + unit.outlets}
    for name in hot_names:
        if name not in streams:
            hint = did_you_mean(name, streams) or " Add it to `inlets` or `outlets`."
            raise MissingSpecification(f"`hot` names '{name}', which is not one of its streams.{hint}")
    return hot_names


def _add_side(unit: Equipment, side: _ExchangerSide, prefix: str, added: Any, defines: str | None = None) -> None:
    """Add the balances and the pressure drop of one side of an exchanger, which takes up the heat `added`."""
    unit.conserve(side.inlets, side.outlets, prefix=prefix)
    unit.conserve_energy(side.inlets, side.outlets, added=added, prefix=prefix, defines=defines)
    add_pressure_drop(unit, side.inlets, side.outlets, prefix=prefix)


def _add_heat_transfer(unit: Equipment, hot: _ExchangerSide, cold: _ExchangerSide, duty: Any) -> None:
    """Report an exchanger's `ua` and `approach`. The first is a variable only if the user sets or uses it."""
    hot_in = hot.inlets[0]
    hot_out = hot.outlets[0]
    cold_in = cold.inlets[0]
    cold_out = cold.outlets[0]
    if unit.option("arrangement", Literal["counter", "parallel"], "counter") == "parallel":
        at_hot_inlet = hot_in.temperature - cold_in.temperature
        at_hot_outlet = hot_out.temperature - cold_out.temperature
    else:
        at_hot_inlet = hot_in.temperature - cold_out.temperature
        at_hot_outlet = hot_out.temperature - cold_in.temperature

    if unit.wants("ua"):
        # A solver may pass through crossed temperatures, where the mean has no value.
        mean = log_mean(_kept_positive(at_hot_inlet), _kept_positive(at_hot_outlet))
        ends = [hot_in, hot_out, cold_in, cold_out]
        ua = unit.ratio("ua", of=duty, to=mean, while_flowing=ends, measure="ua", lower=0.0)
    else:
        ua = duty / log_mean(at_hot_inlet, at_hot_outlet)
    unit.kpi("ua", ua, measure="ua")

    smaller_difference = (at_hot_inlet + at_hot_outlet - abs(at_hot_inlet - at_hot_outlet)) / 2
    unit.kpi("approach", smaller_difference, measure="temperature_difference")
    unit.warn_outside("approach", "its temperatures cross, which no exchanger can do", lower=0.0)


def _kept_positive(difference: Any) -> Any:
    """Return a smooth max(difference, 0) that never quite reaches zero."""
    return (difference + (difference**2 + _CROSSING_SMOOTHING) ** 0.5) / 2
