"""What lies behind a `Flowsheet`: its document, and whatever has been checked and compiled from that."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .errors import InputError
from .history import History
from .model.plant import Plant, check_document
from .parallel.batch import Batch, describe_on, open_executor, run_with_all_cores
from .parallel.tasks import PickledFlowsheet
from .progress import Progress
from .reconciliation.inputs import Inputs, SpanArrays
from .reconciliation.request import Options, Span
from .reconciliation.tables import from_history, require_fractions
from .records import RecordNames
from .results.many import Results
from .schema import validate
from .uom import convert

if TYPE_CHECKING:
    from .model.imported import Imported
    from .reconciliation.reconciler import Reconciler


class CompiledFlowsheet:
    def __init__(self, document: Mapping[str, Any]) -> None:
        self.document: dict[str, Any] = plain(document)  # to change it, ask for a `section`
        self.extensions: Sequence[Callable[[Any], object]] = ()
        self.imported: Imported | None = None
        self._catalogue: RecordNames | None = None  # as a worker has compiled it

    def copy(self) -> "CompiledFlowsheet":
        other = CompiledFlowsheet(self.document)
        other.extensions = self.extensions
        other.imported = self.imported and self.imported.writing_to(other.document)
        return other

    @cached_property
    def plant(self) -> Plant:
        return check_document(self.document)

    @cached_property
    def pickled(self) -> PickledFlowsheet:
        return PickledFlowsheet.of(self.document, self.extensions)

    @cached_property
    def reconciler(self) -> "Reconciler":
        from .reconciliation.reconciler import Reconciler

        return Reconciler(self.plant, self.extensions)

    def section(self, key: str, empty: type = dict) -> Any:
        """A part of the document, to be changed."""
        self._forget()
        if self.document.get(key) is None:
            self.document[key] = empty()
        return self.document[key]

    def add(self, key: str, name: str, entry: object) -> None:
        if name in (self.document.get(key) or ()):
            raise InputError(f"{key}.{name}: it is defined already. Define it once, or use another name.")
        self.section(key)[name] = entry

    def extend(self, extension: Callable[[Any], object]) -> None:
        self._forget()
        self.extensions = [*self.extensions, extension]

    def text(self, expression: Any, frees: bool = False) -> Any:
        """An expression as the document holds it. One of an imported model `frees` the variable that it is."""
        return self.imported.attach(expression, frees) if self.imported else expression

    def guess(self, values: Mapping[str, float]) -> None:
        quantities, atmosphere = self.plant.quantities, self.plant.instruments.atmosphere
        variables = self.section("variables")
        written = {name.replace("`", ""): name for name in variables}
        for name, value in values.items():
            # An extension's variables take their guesses from it, and an idle stream's zero is no guide.
            if name in quantities and quantities[name].value is None and value:
                key = written.get(name, name)
                entry = variables[key] = variables.get(key) or {}
                uom = entry.get("uom")
                entry["guess"] = float(convert(quantities[name].uom or "", uom, atmosphere)(value) if uom else value)

    def spans(self, data: Any, open: Mapping[str, bool] | None = None) -> SpanArrays:
        inputs = Inputs.of(self.plant)
        if isinstance(data, History):
            spans = from_history(data, inputs, self.plant)
        elif isinstance(data, pd.DataFrame):
            spans = inputs.from_frame(data)
        elif isinstance(data, Mapping | pd.Series):
            spans = inputs.from_spans([_span(data, "")])
        elif isinstance(data, Iterable) and not isinstance(data, str | bytes):
            spans = inputs.from_spans([_span(entry, f"spans[{at}]") for at, entry in enumerate(data)])
        else:
            raise InputError("Give readings by tag, a DataFrame or a list of spans. For a file, give recon.read(path).")
        spans.open = np.where(np.isnan(spans.open), inputs.switches(open or {}), spans.open)
        require_fractions(spans, self.plant.instruments)
        return spans

    def reconcile(
        self, spans: SpanArrays, options: Options, workers: int | str | Executor | None, progress: Progress | None
    ) -> Results:
        if workers is None or workers == 0:
            batch = Batch(self.reconciler.names, spans, options, progress)
            if workers is None:
                run_with_all_cores(batch, self.reconciler, lambda: self.pickled)
            batch.run_here(self.reconciler)
        else:
            with open_executor(workers) as (executor, width):
                self._catalogue = self._catalogue or describe_on(executor, self.pickled)
                batch = Batch(self._catalogue, spans, options, progress)
                batch.run_on(executor, self.pickled, width)
        return batch.results

    def _forget(self) -> None:
        self._catalogue = None
        for derived in ("plant", "pickled", "reconciler"):
            vars(self).pop(derived, None)


def plain(value: Any) -> Any:
    """A copy, so that later changes to the caller's data do not reach a compiled flowsheet."""
    if callable(value):
        return value
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else copy.copy(value)


def _span(entry: Any, place: str) -> Span:
    if isinstance(entry, Span):
        return entry
    entry = entry.to_dict() if isinstance(entry, pd.Series) else entry
    whole = isinstance(entry, Mapping) and isinstance(entry.get("readings"), Mapping)
    return validate(Span, entry if whole else {"readings": entry}, place)
