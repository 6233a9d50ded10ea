"""Water and steam by IAPWS-IF97, regions 1, 2 and 4. Temperatures are in K, pressures in Pa, the rest per kg.

Far past saturation the series of regions 1 and 2 run off to nonsense. A solver may pass there, and so may an
idle line that has cooled, so each phase goes on from its edge with a constant heat capacity.
"""

from typing import Any, NamedTuple

from .smooth import apply, ramp

MOLAR_MASS = 0.018015268
FREEZING, CRITICAL_PRESSURE, HIGHEST_PRESSURE = 273.15, 22.064e6, 100e6
HOTTEST = {"liquid": 623.15, "vapour": 1073.15}
REGION_3_PRESSURE = 16.5291643e6  # above it, region 3 lies between liquid and vapour
_HEAT_CAPACITY = {"liquid": 6000.0, "vapour": 2500.0}
_PAST_THE_EDGE, _BLEND = 7.0, 2.0  # K: the series hold unchanged for the difference


class State(NamedTuple):
    enthalpy: Any
    entropy: Any
    volume: Any


def state(phase: str, temperature: Any, pressure: Any) -> State:
    """Of "liquid" or "vapour"."""
    if phase == "liquid":
        held = temperature - ramp(temperature - HOTTEST["liquid"] - _PAST_THE_EDGE, _BLEND)
    else:
        held = temperature + ramp(_vapour_edge(pressure) - _PAST_THE_EDGE - temperature, _BLEND)
    return _continued(phase, temperature, held, pressure)


def saturated(temperature: Any, pressure: Any, quality: Any) -> State:
    """Of a mixture on the saturation line, of which `quality` is vapour."""
    if isinstance(quality, int):
        return _series("vapour" if quality else "liquid", temperature, pressure)
    liquid, vapour = (_series(phase, temperature, pressure) for phase in ("liquid", "vapour"))
    return State(*(low + quality * (high - low) for low, high in zip(liquid, vapour, strict=True)))


def expanded(superheat: Any, pressure: Any) -> State:
    """Steam that may be dry or wet. A negative `superheat` stands for the heat that it lacks to be dry."""
    edge = _vapour_edge(pressure)
    return _continued("vapour", edge + superheat, edge + ramp(superheat, 0.5), pressure)


def saturation_temperature(pressure: Any) -> Any:
    beta = (pressure / 1e6) ** 0.25
    e = beta * (beta - 17.073846940092) + 14.915108613530
    f = beta * (1167.0521452767 * beta + 12020.824702470) - 4823.2657361591
    g = beta * (-724213.16703206 * beta - 3232555.0322333) + 405113.40542057
    d = 2 * g / (-f - (f * f - 4 * e * g) ** 0.5)
    n9, n10 = -0.23855557567849, 650.17534844798
    return (n10 + d - ((n10 + d) ** 2 - 4 * (n9 + n10 * d)) ** 0.5) / 2


def region_3_temperature(pressure: Any) -> Any:
    """Where region 2 ends, from `REGION_3_PRESSURE` upwards."""
    return 572.54459862746 + ((pressure / 1e6 - 13.918839778870) / 1.0192970039326e-3) ** 0.5


def _vapour_edge(pressure: Any) -> Any:
    above = ramp(pressure - REGION_3_PRESSURE, 1e5)
    return saturation_temperature(pressure - above) + region_3_temperature(REGION_3_PRESSURE + above) - 623.15


def _continued(phase: str, temperature: Any, held: Any, pressure: Any) -> State:
    """The state at `held`, with the heat that the rest of `temperature` stands for taken up at that temperature."""
    edge, heat = _series(phase, held, pressure), _HEAT_CAPACITY[phase] * (temperature - held)
    return State(edge.enthalpy + heat, edge.entropy + heat / held, edge.volume)


def _series(phase: str, temperature: Any, pressure: Any) -> State:
    from chemicals import iapws

    if phase == "liquid":
        tau, pi = 1386.0 / temperature, pressure / 16.53e6
        gibbs, by_tau = iapws.iapws97_G_region1(tau, pi), iapws.iapws97_dG_dtau_region1(tau, pi)
        compressibility = pi * iapws.iapws97_dG_dpi_region1(tau, pi)
    else:
        tau, pi = 540.0 / temperature, pressure / 1e6
        gibbs = iapws.iapws97_G0_region2(tau, 1.0) + apply("log", pi) + iapws.iapws97_Gr_region2(tau, pi)
        by_tau = iapws.iapws97_dG0_dtau_region2(tau, 1.0) + iapws.iapws97_dGr_dtau_region2(tau, pi)
        compressibility = 1 + pi * iapws.iapws97_dGr_dpi_region2(tau, pi)
    r = iapws.iapws97_R
    return State(
        r * temperature * tau * by_tau, r * (tau * by_tau - gibbs), compressibility * r * temperature / pressure
    )
