"""The flowsheet that users build, save, check and reconcile."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, overload

import numpy as np
import pandas as pd

from .engine.batch import Batch, Progress, describe_on, open_executor, run_with_all_cores
from .engine.compensation import compensated
from .engine.jobs import Recipe
from .engine.spans import Inputs, Options, Span, Spans
from .engine.tables import from_history, require_fractions
from .errors import InputError
from .history import History
from .model import files
from .model.authoring import Authoring, plain
from .model.document import FORMAT
from .model.plant import Plant, check_document
from .results.many import Results
from .results.simulation import Simulation
from .results.single import Result
from .results.structure import Check
from .schema import validate
from .uom import convert

if TYPE_CHECKING:
    from .drawing.svg import Drawing
    from .engine.reconciler import Reconciler
    from .model.imported import Imported


class Flowsheet(Authoring):
    """A plant's units, streams, equations and sensors. Mistakes are reported together, when it is first used."""

    _extensions: Sequence[Callable[[Any], object]] = ()
    _source: "Imported | None" = None

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> Self:
        """From the keys of a JSON or YAML flowsheet. It is checked at once."""
        flowsheet = cls()
        flowsheet._plant = check_document(document)
        flowsheet._document = plain(document)
        return flowsheet

    @classmethod
    def from_pyomo(cls, model: Any, name: str | None = None, *, free: Iterable[Any] = ()) -> Self:
        """A copy of a steady-state Pyomo or IDAES model's variables and active constraints, to attach sensors to.

        Its fixed variables stay fixed, except for those in `free` and those that a sensor measures.
        """
        from .engine.initialise import initial_values
        from .model.builder import build
        from .model.imported import Imported
        from .solve.compiler import compile_model

        flowsheet = cls(name or "model")
        flowsheet._source = Imported(model, flowsheet._document)
        if flowsheet._document["equations"]:
            problem = compile_model(build(flowsheet._plant), flowsheet._plant.instruments.correlation)
            flowsheet._guess(initial_values(problem))
        flowsheet._source.free(free)
        return flowsheet

    def to_document(self) -> dict[str, Any]:
        """The same flowsheet as plain data, ready for JSON or YAML."""
        if self._extensions or any(map(callable, (self._document.get("kinds") or {}).values())):
            raise InputError("A document cannot hold Python extensions or kinds. Keep this flowsheet in its .py file.")
        return {"format": FORMAT} | self._plant.document.model_dump(mode="json", exclude_unset=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a .json or .yaml file."""
        files.save(self.to_document(), Path(path))

    @property
    def name(self) -> str:
        return str(self._document.get("name", "flowsheet"))

    def extend(self, extension: Callable[[Any], object]) -> Callable[[Any], object]:
        """Has `extension(model)` add to or change the Pyomo model whenever it is built. Works as a decorator."""
        self._forget()
        self._extensions = [*self._extensions, extension]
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

    def draw(self, result: Result | None = None) -> "Drawing":
        """The flowsheet as SVG, with that span's flows and suspects. It shows in a notebook, and can `save` itself."""
        from .drawing.svg import draw

        if not isinstance(result, Result | None):
            raise InputError("A drawing shows one span. Give one result, such as `results[-1]`.")
        return draw(self._plant, result.to_dict() if result else None)

    def simulate(
        self,
        specifications: Mapping[str, float | None] | None = None,
        *,
        open: Mapping[str, bool] | None = None,
        start: Simulation | None = None,
    ) -> Simulation:
        """Solves the flowsheet without readings. An InputError names specifications that are missing or conflict.

        `specifications` fix variables for this call, in the flowsheet's units; None frees one that it fixes.
        Soft sensors supply what they leave open. `start` is an earlier simulation to set out from.
        """
        from .engine.simulate import simulate

        return simulate(self._plant, self._reconciler, specifications or {}, open or {}, start)

    def start_from(self, values: Simulation | Result) -> None:
        """Keeps these values as the guesses that every later solve starts from, where it has no reading."""
        self._guess({str(name): value for name, value in values.variables["value"].dropna().items()})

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

        `options` are those of `POST /reconcile`, such as `gross_errors`. `open` sets temporary streams where a span
        does not. `workers` is a number of processes (0 for none), a Dask scheduler's address or an executor; by
        default, long batches use all cores. `progress(done, total)` is called as spans finish.
        """
        settings, spans = validate(Options, options, "options"), self._spans(data, open)
        reconcile = partial(self._reconcile, options=settings, workers=workers, progress=progress)
        results = compensated(reconcile(spans), spans, reconcile) if settings.compensate else reconcile(spans)
        return results[0] if isinstance(data, Mapping | pd.Series) else results

    def _reconcile(
        self, spans: Spans, options: Options, workers: int | str | Executor | None, progress: Progress | None
    ) -> Results:
        if workers is None or workers == 0:
            batch = Batch(self._reconciler.catalogue, spans, options, progress)
            if workers is None:
                run_with_all_cores(batch, self._reconciler, lambda: self._recipe)
            batch.run_here(self._reconciler)
        else:
            with open_executor(workers) as (executor, width):
                if "_catalogue" not in vars(self):
                    self._catalogue = describe_on(executor, self._recipe)
                batch = Batch(self._catalogue, spans, options, progress)
                batch.run_on(executor, self._recipe, width)
        return batch.results

    def __repr__(self) -> str:
        counts = (f"{len(self._document.get(key) or ())} {key}" for key in ("units", "equations", "sensors"))
        return f"<Flowsheet {self.name!r}: {', '.join(counts)}>"

    def _repr_html_(self) -> str | None:
        try:
            return self.draw()._repr_html_()
        except InputError:  # it is still being written
            return None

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
        require_fractions(spans, self._plant.instruments)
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

    def _guess(self, values: Mapping[str, float]) -> None:
        quantities, atmosphere = self._plant.quantities, self._plant.instruments.atmosphere
        variables = self._section("variables")
        written = {name.replace("`", ""): name for name in variables}
        for name, value in values.items():
            # An extension's variables take their guesses from it, and an idle stream's zero is no guide.
            if name in quantities and quantities[name].value is None and value:
                key = written.get(name, name)
                entry = variables[key] = variables.get(key) or {}
                uom = entry.get("uom")
                entry["guess"] = float(convert(quantities[name].uom or "", uom, atmosphere)(value) if uom else value)

    def _text(self, expression: Any, frees: bool = False) -> Any:
        return self._source.attach(expression, frees) if self._source else expression

    def _forget(self) -> None:
        for derived in ("_plant", "_recipe", "_reconciler", "_catalogue"):
            vars(self).pop(derived, None)


def _span(entry: Any, place: str) -> Span:
    if isinstance(entry, Span):
        return entry
    entry = entry.to_dict() if isinstance(entry, pd.Series) else entry
    whole = isinstance(entry, Mapping) and isinstance(entry.get("readings"), Mapping)
    return validate(Span, entry if whole else {"readings": entry}, place)
