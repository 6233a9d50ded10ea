"""The kinds of unit. Each declares its own named equations on the streams that it joins."""

from ..equipment import Kind
from . import energy, material, reactor

BUILT_IN: dict[str, Kind] = {
    "mixer": material.mixer,
    "process": material.process,
    "splitter": material.splitter,
    "separator": material.separator,
    "tank": material.tank,
    "reactor": reactor.reactor,
    "heater": energy.heater,
    "cooler": energy.cooler,
    "exchanger": energy.exchanger,
    "valve": energy.valve,
    "turbine": energy.turbine,
    "pump": energy.pump,
    "compressor": energy.pump,
}
