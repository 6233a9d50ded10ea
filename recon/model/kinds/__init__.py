"""The built-in kinds of unit. Each is a function that takes an `Equipment`, and declares its equations in SI.

- `material`: process, mixer, splitter and separator.
- `tank` and `reactor`.
- `energy`: heater, cooler, valve, turbine, pump and exchanger.
- `common`: the settings that several kinds share, `heat_loss` and `pressure_drop`.
- `from_document`: the kinds that a document defines for itself, on top of these.

The docstrings write F for a stream's flow, x_c for its fraction of component c, h for its enthalpy, T for its
temperature and p for its pressure. "The material balances" are those of `Equipment.conserve`, which also give a unit
the key `leak`.

How to add a built-in kind
--------------------------
1. Write its function in the module that suits it, with its equations and settings in the docstring. `Equipment` has
   an example. Until the next step you can try it as it is, with `Flowsheet.unit(name, function, ...)`.

   - It runs twice, the first time with NaN for every variable. So it must not branch on their values, or import
     Pyomo; `recon.properties.smooth` has functions such as `log` that take both.
   - Its settings are the keys that it asks for, by `variable`, `ratio`, `wants` and `option`. Any other key is
     reported as unknown.
   - For a user's mistake, raise `MissingSpecification` with the remedy.
   - Write a product instead of a quotient, and give `while_flowing` to an equation that a closed stream would break.
   - Give each variable a `typical` value. The solver starts there if it knows no better.

2. Enter it in `KINDS` below. Documents, `Flowsheet.unit`, the command line and the service then know it, and so do
   the kinds that a document bases on it.
3. Add a method of its name to `recon/authoring/units.py`, like that of `heater`, and type its settings by a
   `TypedDict` in `recon/authoring/keywords.py`.
4. Add its row to the table of kinds in `docs/equipment.md`.
5. Test it in `tests/modelling` against an independent calculation.
6. Run `python tests/release/surface.py`, which adds the kind and its method to the list of what is public.

The document's schema needs no change, because a unit's `kind` and settings are free there. Nor does the drawing, which
shows every unit as a box. A few kinds are also known by name elsewhere: a tank may lack inlets or outlets, and has
gauges (`topology`, `plant`); a splitter's streams share their state (`topology`, `fluids.materials`, and the initial
values in `recon.solve`); and `Flowsheet.check` warns of a mixer without an energy balance.
"""

from ..equipment import KindFunction
from . import energy, material, reactor, tank

KINDS: dict[str, KindFunction] = {
    "mixer": material.mixer,
    "process": material.process,
    "splitter": material.splitter,
    "separator": material.separator,
    "tank": tank.tank,
    "reactor": reactor.reactor,
    "heater": energy.heater,
    "cooler": energy.cooler,
    "exchanger": energy.exchanger,
    "valve": energy.valve,
    "turbine": energy.turbine,
    "pump": energy.pump,
    "compressor": energy.pump,
}
