"""The statements that write a flowsheet. Each adds to its document, which is checked when it is first used."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from .compiled_flowsheet import CompiledFlowsheet, plain
from .errors import InputError
from .model.document import FORMAT
from .model.equipment import Kind

Streams = str | Iterable[str]
Side = tuple[Streams, Streams]  # inlets, outlets
Accuracy = float | str | Mapping[str, float]
_DEFAULT: Any = object()  # "not given", where None means "no bound"


class Authoring:
    """A unit's `inlets` and `outlets` are a stream or several; `inlet` and `outlet` mean the same.

    Its `settings` name its variables. Each is a number, which fixes it; "estimate"; or the keys of `variable`, such
    as `{"value": 0.2, "tolerance": "25%"}` for a soft sensor.
    """

    def __init__(
        self,
        name: str = "flowsheet",
        *,
        components: Iterable[str] | None = None,
        composition: str | None = None,
        basis: str | None = None,
        uom: Mapping[str, str] | None = None,
        coverage: float | None = None,
        solids: Iterable[str] | None = None,
        atmosphere: str | None = None,
        leaks: bool | None = None,
    ) -> None:
        head = _given(
            format=FORMAT, name=name, components=_names(components), composition=composition, basis=basis, uom=uom,
            coverage=coverage, solids=_names(solids), atmosphere=atmosphere, leaks=leaks,
        )  # fmt: skip
        self._compiled = CompiledFlowsheet(head)

    def unit(
        self, name: str, kind: str | Kind, *, inlets: Streams = (), outlets: Streams = (), **settings: Any
    ) -> None:
        """A unit of any kind: built in, defined by `kind`, or a function that takes an `Equipment`."""
        inlets, outlets = settings.pop("inlet", inlets), settings.pop("outlet", outlets)
        if callable(kind):
            kinds, label = self._compiled.section("kinds"), getattr(kind, "__name__", name)
            # Not the bare name, which may be a built-in kind's; and two functions may share theirs.
            label = f"{label}()" if kinds.setdefault(f"{label}()", kind) is kind else f"{label}() of {name}"
            kinds[label], kind = kind, label
        self._compiled.add("units", name, _given(kind=kind, inlets=_names(inlets), outlets=_names(outlets), **settings))

    def mixer(self, name: str, *, inlets: Streams = (), outlets: Streams = (), **settings: Any) -> None:
        """Conserves flow and each component, and energy if all its streams have a fluid."""
        self.unit(name, "mixer", inlets=inlets, outlets=outlets, **settings)

    def splitter(self, name: str, *, inlets: Streams = (), outlets: Streams = (), **settings: Any) -> None:
        """Conserves flow, and gives every outlet the inlet's state. It takes `split`, by outlet."""
        self.unit(name, "splitter", inlets=inlets, outlets=outlets, **settings)

    def process(self, name: str, *, inlets: Streams = (), outlets: Streams = (), **settings: Any) -> None:
        """Conserves flow and each component, and energy if it has a `heat_loss`."""
        self.unit(name, "process", inlets=inlets, outlets=outlets, **settings)

    def separator(self, name: str, *, inlets: Streams = (), outlets: Streams = (), **settings: Any) -> None:
        """Takes `split` and `component_split` by outlet, and ratios such as `reject_ratio` for the last one."""
        self.unit(name, "separator", inlets=inlets, outlets=outlets, **settings)

    def tank(self, name: str, *, inlets: Streams = (), outlets: Streams = (), **settings: Any) -> None:
        """Stores matter. A gauge measures its `inventory`, or its `level` given a `capacity` or `volume`."""
        self.unit(name, "tank", inlets=inlets, outlets=outlets, **settings)

    def reactor(self, name: str, *, inlets: Streams = (), outlets: Streams = (), **settings: Any) -> None:
        """By `reactions`, such as `{"burn": "C + O2 -> CO2"}`, or else by element balances."""
        self.unit(name, "reactor", inlets=inlets, outlets=outlets, **settings)

    def heater(self, name: str, *, inlets: Streams = (), outlets: Streams = (), **settings: Any) -> None:
        """Adds a `duty`."""
        self.unit(name, "heater", inlets=inlets, outlets=outlets, **settings)

    def cooler(self, name: str, *, inlets: Streams = (), outlets: Streams = (), **settings: Any) -> None:
        """Removes a `duty`."""
        self.unit(name, "cooler", inlets=inlets, outlets=outlets, **settings)

    def exchanger(self, name: str, *, hot: Side, cold: Side, **settings: Any) -> None:
        """Each side is (inlets, outlets). It reports its `duty`, `ua` and `approach`."""
        if any(isinstance(side, str) or not isinstance(side, Sequence) or len(side) != 2 for side in (hot, cold)):
            raise InputError(f"units.{name}: write each side as (inlets, outlets), like hot=('steam', 'drain').")
        hot_in, hot_out, cold_in, cold_out = (_names(streams) or [] for streams in (*hot, *cold))
        inlets, outlets = hot_in + cold_in, hot_out + cold_out
        self.unit(name, "exchanger", inlets=inlets, outlets=outlets, hot=hot_in + hot_out, **settings)

    def valve(self, name: str, *, inlets: Streams = (), outlets: Streams = (), **settings: Any) -> None:
        """Keeps the enthalpy."""
        self.unit(name, "valve", inlets=inlets, outlets=outlets, **settings)

    def turbine(self, name: str, *, inlets: Streams = (), outlets: Streams = (), **settings: Any) -> None:
        """Gives `power`, with an isentropic `efficiency` to each outlet."""
        self.unit(name, "turbine", inlets=inlets, outlets=outlets, **settings)

    def pump(self, name: str, *, inlets: Streams = (), outlets: Streams = (), **settings: Any) -> None:
        """Takes `power`, with an isentropic `efficiency`."""
        self.unit(name, "pump", inlets=inlets, outlets=outlets, **settings)

    def compressor(self, name: str, *, inlets: Streams = (), outlets: Streams = (), **settings: Any) -> None:
        """A pump for gas."""
        self.unit(name, "compressor", inlets=inlets, outlets=outlets, **settings)

    def kind(self, name: str, **definition: Any) -> None:
        """Defines a kind of unit by its `base`, `inlets`, `outlets`, `variables`, `equations` and `kpis`."""
        self._compiled.add("kinds", name, plain(definition))

    def fluid(self, name: str, **definition: Any) -> None:
        """Defines a fluid by its `heat_capacity`, or as a gas: `model="peng_robinson"` or `"ideal_gas"`."""
        self._compiled.add("fluids", name, _given(**definition))

    def substance(self, name: str, **constants: Any) -> None:
        """What a component (or the "rest") is: its `density`, `formula`, `molar_mass`, `chemical` and so on."""
        self._compiled.add("substances", name, _given(**constants))

    def stream(
        self, name: Streams, *, fluid: str | None = None, phase: str | None = None, density: str | None = None
    ) -> None:
        """Gives one or several streams a fluid, and so a temperature and an enthalpy; or `density="measured"`."""
        for stream in _names(name):
            self._compiled.section("streams").setdefault(stream, {}).update(
                _given(fluid=fluid, phase=phase, density=density)
            )

    def temporary(self, stream: str, *, open_when: str | None = None) -> None:
        """Marks a stream that is sometimes closed."""
        self._compiled.section("streams").setdefault(stream, {}).update(_given(temporary=True, open_when=open_when))

    def variable(
        self,
        name: str,
        *,
        value: float | None = None,
        guess: float | None = None,
        lower: float | None = _DEFAULT,
        upper: float | None = _DEFAULT,
        uom: str | None = None,
        sigma: Accuracy | None = None,
        tolerance: Accuracy | None = None,
    ) -> None:
        """Declares a variable, or fixes or bounds a stream's or a unit's. `lower=None` makes a flow reversible.

        With `sigma` or `tolerance`, the `value` is a soft sensor instead of fixed.
        """
        bounds = {key: bound for key, bound in (("lower", lower), ("upper", upper)) if bound is not _DEFAULT}
        self._compiled.add(
            "variables", name, _given(value=value, guess=guess, uom=uom, sigma=sigma, tolerance=tolerance) | bounds
        )

    def equation(self, name: str, text: str) -> None:
        """An equation or inequality, such as "reject.flow = 0.1*feed.flow"."""
        self._compiled.add("equations", name, self._compiled.text(text))

    def sensor(
        self,
        tag: str,
        measures: Any,
        *,
        value: float | None = None,
        sigma: Accuracy | None = None,
        tolerance: Accuracy | None = None,
        uom: str | None = None,
        range: tuple[float | None, float | None] | None = None,
        bias: Accuracy | None = None,
        reliability: float | None = None,
    ) -> None:
        """An instrument, named by its historian tag. Give its `sigma` or its `tolerance`.

        With a `value` it is a soft sensor: an assumption that reads the same in every span. A known `bias` is
        taken off its readings. `reliability` is the chance that it is sound.
        """
        measures = self._compiled.text(measures, frees=True)
        entry = _given(measures=measures, value=value, sigma=sigma, tolerance=tolerance, uom=uom, range=range)
        self._compiled.add("sensors", tag, entry | _given(bias=bias, reliability=reliability))

    def correlation(self, tag: str, other: str, coefficient: float) -> None:
        """Says that two sensors' errors are linked, as by a shared calibration."""
        self._compiled.section("correlations", list).append([tag, other, coefficient])

    def kpi(self, name: str, expression: Any) -> None:
        """A figure to be reported with its sigma."""
        self._compiled.add("kpis", name, self._compiled.text(expression))


def _names(names: Streams | None) -> Any:
    return [names] if isinstance(names, str) else list(names) if isinstance(names, Iterable) else names


def _given(**entries: Any) -> dict[str, Any]:
    return {key: plain(value) for key, value in entries.items() if value is not None}
