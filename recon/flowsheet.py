"""The flowsheet that users build, save, check and reconcile."""

import copy
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np
import pandas as pd

from .engine.batch import Batch, Progress, describe_on, open_executor, run_with_all_cores
from .engine.jobs import Recipe
from .engine.spans import Inputs, Options, Span, Spans
from .engine.tables import from_history
from .errors import InputError
from .history import History
from .model import files
from .model.document import FORMAT
from .model.plant import Plant, check_document
from .results.many import Results
from .results.single import Result
from .results.structure import Check
from .schema import validate

if TYPE_CHECKING:
    from .engine.reconciler import Reconciler

Streams = str | Iterable[str]
Accuracy = float | str | Mapping[str, float]
_DEFAULT: Any = object()  # "not given", where None means "no bound"


class Flowsheet:
    """A plant's units, streams, equations and sensors. Mistakes are reported together, when it is first used."""

    def __init__(
        self,
        name: str = "flowsheet",
        *,
        components: Iterable[str] | None = None,
        composition: str | None = None,
        basis: str | None = None,
        uom: Mapping[str, str] | None = None,
        coverage: float | None = None,
    ) -> None:
        self._document = _given(
            format=FORMAT, name=name, components=_names(components), composition=composition, basis=basis, uom=uom,
            coverage=coverage,
        )  # fmt: skip
        self._extensions: list[Callable[[Any], object]] = []

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> Self:
        """From the keys of a JSON or YAML flowsheet. It is checked at once."""
        flowsheet = cls()
        flowsheet._plant = check_document(document)
        flowsheet._document = _plain(document)
        return flowsheet

    def to_document(self) -> dict[str, Any]:
        """The same flowsheet as plain data, ready for JSON or YAML."""
        if self._extensions:
            raise InputError("A document cannot hold Python extensions. Keep this flowsheet in its .py file.")
        return {"format": FORMAT} | self._plant.document.model_dump(mode="json", exclude_unset=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a .json or .yaml file."""
        files.save(self.to_document(), Path(path))

    @property
    def name(self) -> str:
        return str(self._document.get("name", "flowsheet"))

    def mixer(self, name: str, *, inlets: Streams, outlet: str) -> None:
        """Conserves flow and each component, and energy if all its streams have a fluid."""
        self._add("units", name, _given(kind="mixer", inlets=_names(inlets), outlets=_names(outlet)))

    def splitter(self, name: str, *, inlet: str, outlets: Streams) -> None:
        """Conserves flow, and gives every outlet the inlet's state."""
        self._add("units", name, _given(kind="splitter", inlets=_names(inlet), outlets=_names(outlets)))

    def process(self, name: str, *, inlets: Streams, outlets: Streams) -> None:
        """Conserves flow and each component."""
        self._add("units", name, _given(kind="process", inlets=_names(inlets), outlets=_names(outlets)))

    def stream(self, name: str, *, fluid: str, phase: str) -> None:
        """Gives a stream a temperature, a pressure and an enthalpy."""
        self._section("streams").setdefault(name, {}).update(fluid=fluid, phase=phase)

    def temporary(self, stream: str, *, open_when: str | None = None) -> None:
        """Marks a stream that is sometimes closed."""
        self._section("streams").setdefault(stream, {}).update(_given(temporary=True, open_when=open_when))

    def variable(
        self,
        name: str,
        *,
        value: float | None = None,
        guess: float | None = None,
        lower: float | None = _DEFAULT,
        upper: float | None = _DEFAULT,
        uom: str | None = None,
    ) -> None:
        """Declares a variable, or fixes or bounds a stream's. `lower=None` makes a flow reversible."""
        bounds = {key: bound for key, bound in (("lower", lower), ("upper", upper)) if bound is not _DEFAULT}
        self._add("variables", name, _given(value=value, guess=guess, uom=uom) | bounds)

    def equation(self, name: str, text: str) -> None:
        """An equation or inequality, such as "reject.flow = 0.1*feed.flow"."""
        self._add("equations", name, text)

    def sensor(
        self,
        tag: str,
        measures: str,
        *,
        sigma: Accuracy | None = None,
        tolerance: Accuracy | None = None,
        uom: str | None = None,
        range: tuple[float | None, float | None] | None = None,
    ) -> None:
        """An instrument, named by its historian tag. Give its `sigma` or its `tolerance`."""
        self._add("sensors", tag, _given(measures=measures, sigma=sigma, tolerance=tolerance, uom=uom, range=range))

    def correlation(self, tag: str, other: str, coefficient: float) -> None:
        """Says that two sensors' errors are linked, as by a shared calibration."""
        self._section("correlations", list).append([tag, other, coefficient])

    def kpi(self, name: str, expression: str) -> None:
        """A figure to be reported with its sigma."""
        self._add("kpis", name, expression)

    def extend(self, extension: Callable[[Any], object]) -> Callable[[Any], object]:
        """Has `extension(model)` add to or change the Pyomo model whenever it is built. Works as a decorator."""
        self._forget()
        self._extensions.append(extension)
        return extension

    def to_pyomo(self, readings: Mapping[str, Any] | None = None, *, open: Mapping[str, bool] | None = None) -> Any:
        """A fresh Pyomo model. With `readings` it has the objective and start values too, for any solver."""
        from .engine.export import pyomo_model

        if readings is None:
            return pyomo_model(self._plant, self._extensions)
        return pyomo_model(self._plant, self._extensions, (self._reconciler, self._spans(readings, open)))

    def check(self, *, open: Mapping[str, bool] | None = None) -> Check:
        """What is redundant, observable or wrong, before any data. Temporary streams are open unless said."""
        from .engine.check import check_structure

        return check_structure(self._reconciler, open or {})

    @overload
    def reconcile(self, data: "Mapping[str, Any] | pd.Series[Any]", **options: Any) -> Result: ...

    @overload
    def reconcile(
        self, data: pd.DataFrame | History | Sequence[Mapping[str, Any] | Span], **options: Any
    ) -> Results: ...

    def reconcile(
        self,
        data: Any,
        *,
        open: Mapping[str, bool] | None = None,
        workers: int | str | Executor | None = None,
        progress: Progress | None = None,
        **options: Any,
    ) -> Result | Results:
        """Reconciles one span (readings by tag) or many (a table's rows, or a list of spans).

        `options` are `gross_errors`, `alpha` and `solver`. `open` sets temporary streams where a span does
        not. `workers` is a number of processes (0 for none), a Dask scheduler's address or an executor; by
        default, long batches use all cores. `progress(done, total)` is called as spans finish.
        """
        settings, spans = validate(Options, options, "options"), self._spans(data, open)
        if workers is None or workers == 0:
            batch = Batch(self._reconciler.catalogue, spans, settings, progress)
            if workers is None:
                run_with_all_cores(batch, self._reconciler, lambda: self._recipe)
            batch.run_here(self._reconciler)
        else:
            with open_executor(workers) as (executor, width):
                if "_catalogue" not in vars(self):
                    self._catalogue = describe_on(executor, self._recipe)
                batch = Batch(self._catalogue, spans, settings, progress)
                batch.run_on(executor, self._recipe, width)
        return batch.results[0] if isinstance(data, Mapping | pd.Series) else batch.results

    def __repr__(self) -> str:
        counts = (f"{len(self._document.get(key) or ())} {key}" for key in ("units", "equations", "sensors"))
        return f"<Flowsheet {self.name!r}: {', '.join(counts)}>"

    def _spans(self, data: Any, open: Mapping[str, bool] | None) -> Spans:
        inputs = Inputs.of(self._plant)
        if isinstance(data, History):
            spans = from_history(data, inputs, self._plant.instruments)
        elif isinstance(data, pd.DataFrame):
            spans = inputs.from_frame(data)
        elif isinstance(data, Mapping | pd.Series):
            spans = inputs.from_spans([_span(data, "")])
        elif isinstance(data, Iterable) and not isinstance(data, str | bytes):
            spans = inputs.from_spans([_span(entry, f"spans[{at}]") for at, entry in enumerate(data)])
        else:
            raise InputError("Give readings by tag, a DataFrame or a list of spans. For a file, give recon.read(path).")
        spans.open = np.where(np.isnan(spans.open), inputs.switches(open or {}), spans.open)
        return spans

    @cached_property
    def _plant(self) -> Plant:
        return check_document(self._document)

    @cached_property
    def _recipe(self) -> Recipe:
        return Recipe.of(self._document, self._extensions)

    @cached_property
    def _reconciler(self) -> "Reconciler":
        from .engine.reconciler import Reconciler

        return Reconciler(self._plant, self._extensions)

    def _forget(self) -> None:
        for derived in ("_plant", "_recipe", "_reconciler", "_catalogue"):
            vars(self).pop(derived, None)

    def _section(self, key: str, empty: Callable[[], Any] = dict) -> Any:
        self._forget()
        self._document[key] = self._document.get(key) or empty()
        return self._document[key]

    def _add(self, key: str, name: str, entry: object) -> None:
        if name in (self._document.get(key) or ()):
            raise InputError(f"{key}.{name}: it is defined already. Define it once, or use another name.")
        self._section(key)[name] = entry


def _span(entry: Any, place: str) -> Span:
    if isinstance(entry, Span):
        return entry
    entry = entry.to_dict() if isinstance(entry, pd.Series) else entry
    whole = isinstance(entry, Mapping) and isinstance(entry.get("readings"), Mapping)
    return validate(Span, entry if whole else {"readings": entry}, place)


def _names(names: Streams | None) -> object:
    return [names] if isinstance(names, str) else list(names) if isinstance(names, Iterable) else names


def _given(**entries: Any) -> dict[str, Any]:
    return {key: _plain(value) for key, value in entries.items() if value is not None}


def _plain(value: Any) -> Any:
    """A copy, so that later changes to the caller's data do not reach a compiled flowsheet."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    return [_plain(item) for item in value] if isinstance(value, list | tuple) else copy.copy(value)
