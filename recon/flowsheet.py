"""The flowsheet that users build, save, check and reconcile."""

import copy
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, overload

import pandas as pd

from .authoring import Authoring
from .compiled_flowsheet import CompiledFlowsheet
from .errors import InputError
from .history import History
from .model import files
from .model.document import FORMAT
from .model.plant import Plant, check_document
from .progress import Progress
from .reconciliation.compensation import compensated
from .reconciliation.request import Options, Span
from .results.many import Results
from .results.simulation import Simulation
from .results.single import Result
from .results.structure import Check
from .schema import validate

if TYPE_CHECKING:
    from .drawing.svg import Drawing


class Flowsheet(Authoring):
    """A plant's units, streams, equations and sensors. Mistakes are reported together, when it is first used."""

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> Self:
        """From the keys of a JSON or YAML flowsheet. It is checked at once."""
        flowsheet = cls()
        plant = check_document(document)  # before it is copied, since it may be anything
        flowsheet._compiled = CompiledFlowsheet(document)
        flowsheet._compiled.plant = plant
        return flowsheet

    @classmethod
    def from_pyomo(cls, model: Any, name: str | None = None, *, free: Iterable[Any] = ()) -> Self:
        """A copy of a steady-state Pyomo or IDAES model's variables and active constraints, to attach sensors to.

        Its fixed variables stay fixed, except for those in `free` and those that a sensor measures.
        """
        from .model.builder import build
        from .model.imported import Imported
        from .solve.compiler import compile_model
        from .solve.initial_values.block_triangular import initial_values

        flowsheet = cls(name or "model")
        own = flowsheet._compiled
        own.imported = Imported(model, own.document)
        if own.document["equations"]:
            own.guess(initial_values(compile_model(build(own.plant), own.plant.instruments.correlation)))
        own.imported.free(free)
        return flowsheet

    def to_document(self) -> dict[str, Any]:
        """The same flowsheet as plain data, ready for JSON or YAML."""
        if self._compiled.extensions or any(map(callable, (self._compiled.document.get("kinds") or {}).values())):
            raise InputError("A document cannot hold Python extensions or kinds. Keep this flowsheet in its .py file.")
        return {"format": FORMAT} | self._compiled.plant.document.model_dump(mode="json", exclude_unset=True)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a .json or .yaml file."""
        files.save(self.to_document(), Path(path))

    def copy(self) -> Self:
        """One that can be added to without changing this one."""
        other = copy.copy(self)
        other._compiled = self._compiled.copy()
        return other

    @property
    def name(self) -> str:
        return str(self._compiled.document.get("name", "flowsheet"))

    def extend(self, extension: Callable[[Any], object]) -> Callable[[Any], object]:
        """Has `extension(model)` add to or change the Pyomo model whenever it is built. Works as a decorator."""
        self._compiled.extend(extension)
        return extension

    def to_pyomo(self, readings: Mapping[str, Any] | None = None, *, open: Mapping[str, bool] | None = None) -> Any:
        """A fresh Pyomo model. With `readings` it has the objective and start values too, for any solver."""
        from .reconciliation.export import pyomo_model

        own = self._compiled
        span = None if readings is None else (own.reconciler, own.spans(readings, open))
        return pyomo_model(own.plant, own.extensions, span)

    def check(self, *, open: Mapping[str, bool] | None = None) -> Check:
        """What is redundant, observable or wrong, before any data. Temporary streams are open unless said."""
        from .reconciliation.check import check_structure

        return check_structure(self._compiled.reconciler, open or {})

    def draw(self, result: Result | None = None) -> "Drawing":
        """The flowsheet as SVG, with that span's flows and suspects. It shows in a notebook, and can `save` itself."""
        from .drawing.svg import draw

        if not isinstance(result, Result | None):
            raise InputError("A drawing shows one span. Give one result, such as `results[-1]`.")
        return draw(self._compiled.plant, result.to_dict() if result else None)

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
        from .reconciliation.simulate import simulate

        return simulate(self._compiled.plant, self._compiled.reconciler, specifications or {}, open or {}, start)

    def start_from(self, values: Simulation | Result) -> None:
        """Keeps these values as the guesses that every later solve starts from, where it has no reading."""
        self._compiled.guess({str(name): value for name, value in values.variables["value"].dropna().items()})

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
        default, long batches use all cores. `progress(stage, done, total)` is called as spans finish.
        """
        chosen, spans = validate(Options, options, "options"), self._compiled.spans(data, open)
        reconcile = partial(self._compiled.reconcile, options=chosen, workers=workers, progress=progress)
        results = compensated(reconcile(spans), spans, reconcile) if chosen.compensate else reconcile(spans)
        return results[0] if isinstance(data, Mapping | pd.Series) else results

    def __repr__(self) -> str:
        counts = (f"{len(self._compiled.document.get(key) or ())} {key}" for key in ("units", "equations", "sensors"))
        return f"<Flowsheet {self.name!r}: {', '.join(counts)}>"

    def _repr_html_(self) -> str | None:
        try:
            return self.draw()._repr_html_()
        except InputError:  # it is still being written
            return None


def compiled_of(flowsheet: Flowsheet) -> CompiledFlowsheet:
    """For the rest of recon, not for users."""
    return flowsheet._compiled


def plant_of(flowsheet: Flowsheet) -> Plant:
    return compiled_of(flowsheet).plant
