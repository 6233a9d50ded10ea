"""What a kind of unit is written against: a kind is a function that takes an `Equipment` and declares its equations.

`kinds` has the built-in ones, and says how to add another.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypedDict, Unpack

from .balances import LeakStream, energy_balance, material_balance
from .document import Unit
from .ports import Port
from .registry import NO_LEAK, EquationInfo, EquationRegistry, PlausibleRange, UnitKpi, ValueRange
from .scales import MissingSpecification
from .topology import Circuit
from .unit_keys import ABSENT, UnitKeys
from .variables import Quantity, VariableSetting

KindFunction = Callable[["Equipment"], object]


class UnitVariableArguments(TypedDict, total=False):
    """The keyword arguments of `Equipment.variable`."""

    measure: str
    lower: float | None
    upper: float | None
    typical: float | None
    family: str


class Equipment:
    """One unit of a flowsheet, as the function that defines its kind sees it.

    To define a kind of unit, write a function that takes an `Equipment` and calls its methods, and pass that function
    to `Flowsheet.unit`. The unit's streams, variables and equations are Pyomo expressions. They are all in SI,
    whatever the flowsheet's `uom`; settings and results are converted.

    The function also runs once with NaN for every variable, to check the flowsheet. So it must not branch on their
    values, and must declare the same variables each time.

    recon makes the `Equipment`. Users are promised the attributes below, `inlet`, `outlet`, and the methods
    `conserve`, `conserve_energy`, `variable`, `ratio`, `wants`, `option`, `equation` and `kpi`. The other members
    serve the built-in kinds.

    Attributes
    ----------
    inlets, outlets : list of Port
        The unit's streams, in the order in which the user lists them. Each has `flow`, `fraction[component]`,
        `temperature`, `pressure`, `enthalpy`, `enthalpy_flow`, `density`, `mass_flow`, `mole_flow`, `volume_flow`,
        `consistency`, `dry_flow` and `molar_mass`.

    Examples
    --------
    A dryer sends a share of its feed to its last outlet, and reports the heat that evaporating it takes:

    >>> import recon
    >>> def dryer(unit: recon.Equipment) -> None:
    ...     unit.conserve()
    ...     vapour = unit.outlets[-1]
    ...     unit.ratio("evaporated", of=vapour.flow, to=unit.inlet.flow, lower=0, upper=1)
    ...     unit.kpi("heat", vapour.flow * unit.option("latent_heat", float, 2.26e6), measure="power")

    The keyword `evaporated` sets the unit's variable of that name, here as a soft sensor:

    >>> plant = recon.Flowsheet(uom={"flow": "t/h", "power": "MW"})
    >>> plant.unit("D1", dryer, inlets="wet", outlets=["dry", "vapour"], evaporated={"value": 0.4, "sigma": 0.05})
    >>> plant.sensor("FI1", "wet.flow", sigma=0.2)
    >>> plant.sensor("FI2", "dry.flow", sigma=0.2)
    >>> result = plant.reconcile({"FI1": 10.0, "FI2": 6.3})
    >>> print(result.variables.value[["vapour.flow", "D1.evaporated"]].round(2).to_dict())
    {'vapour.flow': 3.76, 'D1.evaporated': 0.38}
    >>> print(result.kpis.value.round(2).to_dict())
    {'D1.heat': 2.36}
    """

    def __init__(self, registry: EquationRegistry, name: str, given: Unit, ports: Mapping[str, Port]) -> None:
        self.name = name
        self.inlets = [ports[stream] for stream in given.inlets]
        self.outlets = [ports[stream] for stream in given.outlets]
        self.components = list(dict.fromkeys(registry.document.components))
        self.registry = registry
        self.keys = UnitKeys(name, given)
        self._equation_names: set[str] = set()
        self._leak: LeakStream | None = None

    @property
    def inlet(self) -> Port:
        """The unit's only inlet. A unit that has several is refused.

        Returns
        -------
        Port
            The stream.
        """
        return _only_port(self.inlets, side="inlet", remedy="mixer")

    @property
    def outlet(self) -> Port:
        """The unit's only outlet. A unit that has several is refused.

        Returns
        -------
        Port
            The stream.
        """
        return _only_port(self.outlets, side="outlet", remedy="splitter")

    def option(self, key: str, annotation: Any = float, default: Any = ABSENT) -> Any:
        """Read one of the unit's keys as a plain value, which is no variable and is not converted.

        Parameters
        ----------
        key : str
            The key in the document, or the keyword of `Flowsheet.unit`.
        annotation : type, default float
            Any type that pydantic can validate.
        default : object, optional
            What to return if the key is left out or null. Without it, the key is required.

        Returns
        -------
        object
            What the user wrote, as that type.

        Raises
        ------
        InputError
            If the value is not of that type. A required key that is missing is reported in the same way.
        """
        value = self.keys.read_option(key, annotation)
        if value is not ABSENT:
            return value
        if default is ABSENT:
            raise MissingSpecification(f"`{key}` is missing. Add it.")
        return default

    def wants(self, name: str, *index: str, or_reports: bool = False) -> bool:
        """Return whether the user asks for a variable, so that a kind can add it only then.

        Parameters
        ----------
        name, *index : str
            The variable, as for `variable`.
        or_reports : bool, default False
            Whether a KPI that names it counts too. Say so only if adding it restricts no other variable.

        Returns
        -------
        bool
            True if the unit has a key for it, or if a sensor, an equation or an entry of `variables` names it.
        """
        if self.keys.get(name, *index) is not ABSENT:
            return True
        full_name = self.full_name(name, *index)
        if full_name in self.registry.used_names:
            return True
        return or_reports and full_name in self.registry.reported_names

    def variable(
        self,
        name: str,
        *index: str,
        measure: str = "",
        lower: float | None = None,
        upper: float | None = None,
        typical: float | None = None,
        family: str = "",
    ) -> Any:
        """Add the variable `UNIT.name`, which is also a setting.

        It is estimated, unless the unit's key of that name fixes it or makes it a soft sensor.

        Parameters
        ----------
        name : str
            Its name within the unit.
        *index : str
            Tells like variables apart. With the index "rejects", `split` is named `UNIT.split[rejects]`, and is set
            as `split: {rejects: ...}`.
        measure : str, default ""
            Its kind of quantity, which gives settings and results their unit of measure: a key of the flowsheet's
            `uom` such as "power", or "temperature_difference" or "pressure_difference". The default is a pure number.
        lower, upper : float, optional
            Its bounds, in SI. By default it has none.
        typical : float, optional
            Its usual size in SI, where the solver starts if nothing suggests better. By default it is 1 in the
            flowsheet's unit.
        family : str, default ""
            Variables of one family have like values, so one can lend another its initial value. By default it is a
            family of its own.

        Returns
        -------
        Pyomo expression
            The variable in SI.

        Raises
        ------
        InputError
            If the unit's key of that name is no valid setting.
        """
        full_name = self.full_name(name, *index)
        self.register_setting(name, *index)
        variable = self.registry.declare_from_si(
            full_name,
            kind="unit",
            key=full_name,
            family=family or full_name,
            measure=measure,
            values=ValueRange(lower=lower, typical=typical, upper=upper),
        )
        return self.registry.scales[measure].to_si(variable)

    def equation(self, name: str, left: Any, right: Any, while_flowing: Iterable[Port] = ()) -> None:
        """Add the equation `left = right`.

        Parameters
        ----------
        name : str
            Its name in messages, which no other equation of the unit may have.
        left, right : Pyomo expression or float
            The two sides.
        while_flowing : iterable of Port, optional
            The equation lapses in a span where one of these streams is closed or cut off. By default it always holds.
        """
        streams = tuple(port.name for port in while_flowing)
        self.add_equation(EquationInfo("unit", self.name, detail=name, while_flowing=streams), left, right)

    def ratio(
        self,
        name: str,
        *index: str,
        of: Any,
        to: Any,
        while_flowing: Iterable[Port] = (),
        seeds: str | None = None,
        **variable: Unpack[UnitVariableArguments],
    ) -> Any:
        """Add a variable that is the ratio of two expressions, with its equation `of = ratio * to`.

        Nothing is divided, so both may be zero.

        Parameters
        ----------
        name, *index : str
            The variable, as for `variable`.
        of, to : Pyomo expression
            The numerator and the denominator.
        while_flowing : iterable of Port, optional
            As for `equation`.
        seeds : str, optional
            The full name of a variable, such as "rejects.flow", that takes its initial value from this equation if
            the ratio is known.
        **variable
            `measure`, `lower`, `upper`, `typical` and `family`, with the meanings and defaults of `variable`.

        Returns
        -------
        Pyomo expression
            The ratio in SI.
        """
        ratio = self.variable(name, *index, **variable)
        self.define(name, *index, left=of, right=ratio * to, while_flowing=while_flowing, seeds=seeds)
        return ratio

    def kpi(self, name: str, expression: Any, measure: str = "") -> None:
        """Report a figure with its sigma, as the KPI `UNIT.name`.

        Parameters
        ----------
        name : str
            Its name within the unit.
        expression : Pyomo expression
            Its value in SI.
        measure : str, default ""
            Its kind of quantity, as for `variable`. The default is a pure number.
        """
        scale = self.registry.scales[measure]
        self.registry.kpis[self.full_name(name)] = UnitKpi(scale.from_si(expression), scale.uom)

    def conserve(self, inlets: Sequence[Port] = (), outlets: Sequence[Port] = (), prefix: str = "") -> None:
        """Add the balances of total flow and of each component.

        Parameters
        ----------
        inlets, outlets : sequence of Port, optional
            The streams to balance. By default they are all of the unit's.
        prefix : str, default ""
            Put before the balances' names, such as "hot_", if the unit has several sets of them. Only balances without
            one take the unit's `leak` key.
        """
        inlets = inlets or self.inlets
        outlets = outlets or self.outlets
        self.add_circuit(inlets, outlets)
        self.add_material_balances(inlets, outlets, prefix=prefix)

    def conserve_energy(
        self,
        inlets: Sequence[Port] = (),
        outlets: Sequence[Port] = (),
        added: Any = None,
        prefix: str = "",
        defines: str | None = None,
    ) -> None:
        """Add a balance of energy. Each of its streams needs a `fluid`.

        Parameters
        ----------
        inlets, outlets : sequence of Port, optional
            The streams to balance. By default they are all of the unit's.
        added : Pyomo expression, optional
            The heat and work that go in, in W. By default there are none.
        prefix : str, default ""
            Put before the balance's name, if the unit has several.
        defines : str, optional
            One of the unit's variables, such as "duty", that takes its initial value from this balance.
        """
        sides = energy_balance(inlets or self.inlets, outlets or self.outlets, added, self._leak, self.registry.scales)
        defined = self.full_name(defines) if defines else None
        info = EquationInfo("unit", self.name, detail=f"{prefix}energy", conserves=True, defines=defined)
        self.add_equation(info, sides.inflow, sides.outflow)

    # The methods from here on serve the built-in kinds, and are not promised to users.

    def define(
        self,
        name: str,
        *index: str,
        left: Any,
        right: Any,
        while_flowing: Iterable[Port] = (),
        seeds: str | None = None,
    ) -> None:
        """Add the equation that defines one of the unit's variables, and gives it its initial value.

        Parameters
        ----------
        name, *index : str
            The variable, after which the equation is named.
        left, right : Pyomo expression or float
            The two sides.
        while_flowing, seeds
            As for `ratio`.
        """
        info = EquationInfo(
            "unit",
            self.name,
            detail=indexed_name(name, index),
            while_flowing=tuple(port.name for port in while_flowing),
            defines=self.full_name(name, *index),
            seeds=seeds,
        )
        self.add_equation(info, left, right)

    def add_material_balances(
        self,
        inlets: Sequence[Port],
        outlets: Sequence[Port],
        gained: Mapping[str | None, Any] | None = None,
        components: Sequence[str] | None = None,
        prefix: str = "",
    ) -> None:
        """Add balances of matter as `conserve` does, but without making the streams a circuit.

        Parameters
        ----------
        inlets, outlets : sequence of Port
            The streams to balance. Either may be empty.
        gained : mapping, optional
            What arises inside the unit, in the flowsheet's unit of flow: by component, and under None for the total.
        components : sequence of str, optional
            Those to balance besides the total. By default, all.
        prefix : str, default ""
            As for `conserve`.
        """
        document = self.registry.document
        if not prefix and self._leak is None and self.option("leak", bool, document.leaks):
            self._leak = self._add_leak()
        # With fractions that sum to one, the last component's balance follows from the total and the others.
        last_is_implied = components is None and document.composition == "complete"
        if components is None:
            components = self.components
        for component in (None, *components):
            gain = gained.get(component) if gained else None
            sides = material_balance(inlets, outlets, component, gain, self._leak)
            name = "flow" if component is None else f"component[{component}]"
            implied = last_is_implied and component is not None and component == components[-1]
            info = EquationInfo("unit", self.name, detail=prefix + name, conserves=True, implied=implied)
            self.add_equation(info, sides.inflow, sides.outflow)

    def add_circuit(self, inlets: Sequence[Port], outlets: Sequence[Port]) -> None:
        """Declare that nothing leaves by these outlets unless something enters by these inlets, and the reverse."""
        circuit = Circuit(inlets=[port.name for port in inlets], outlets=[port.name for port in outlets])
        self.registry.circuits.append(circuit)

    def add_equation(self, info: EquationInfo, left: Any, right: Any) -> None:
        """Add the equation `left = right`, with an `info` that the other methods cannot express."""
        if info.detail in self._equation_names:
            raise MissingSpecification(f"it has two equations named '{info.detail}'. Rename one.")
        self._equation_names.add(info.detail)
        self.registry.add_equation(info, left, right)

    def warn_outside(self, kpi: str, remark: str, lower: float = -math.inf, upper: float = math.inf) -> None:
        """Have a span warn with this remark if one of the unit's KPIs is clearly outside a range, in its own unit."""
        plausible = PlausibleRange(self.full_name(kpi), lower=lower, upper=upper, remark=remark)
        self.registry.plausible_ranges.append(plausible)

    def register_setting(self, name: str, *index: str) -> None:
        """Note what the unit's key says about one of its variables, to be applied once all variables exist."""
        given = self.keys.read_setting(name, *index)
        if given is not None:
            setting = VariableSetting(self.keys.place(name, *index), self.full_name(name, *index), given)
            self.registry.settings.append(setting)

    def full_name(self, name: str, *index: str) -> str:
        """Return the name that one of the unit's variables or KPIs has in the flowsheet: `UNIT.name[index]`."""
        return f"{self.name}.{indexed_name(name, index)}"

    def _add_leak(self) -> LeakStream:
        """Add a leak that an equation holds at zero. It is like the only outlet, or else like the first inlet."""
        name = self.full_name("leak")
        quantity = Quantity(name, kind="leak", key=name, family="flow", uom=self.registry.scales.flow_uom, guess=0.0)
        flow = self.registry.declare(quantity)
        self.equation(NO_LEAK, flow, 0.0)
        if len(self.outlets) == 1 or not self.inlets:
            return LeakStream(flow, like=self.outlets[0])
        return LeakStream(flow, like=self.inlets[0])


def indexed_name(name: str, index: Sequence[str]) -> str:
    """Return a name with its index, if it has one: `component_split[rejects,ash]`."""
    return f"{name}[{','.join(index)}]" if index else name


def _only_port(ports: list[Port], side: str, remedy: str) -> Port:
    if len(ports) != 1:
        raise MissingSpecification(f"it takes one {side}, not {len(ports)}. Use a {remedy} for more.")
    return ports[0]
