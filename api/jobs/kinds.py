"""The kinds of job. A new one is a request class with a `run`, and a line in KINDS; its route follows."""

import os
import time
from abc import abstractmethod
from collections import Counter
from pathlib import Path
from typing import Any, ClassVar

import orjson
import pandas as pd
from pydantic import Field

import recon
from recon import Flowsheet, History, Study
from recon.design.study import DesignStudy
from recon.history.reading.options import ReadOptions
from recon.model.files import parse_json
from recon.reconciliation.request import Options
from recon.schema import Schema, validate

from ..schemas import FlowsheetField
from . import FLOWSHEET, HISTORY, REQUEST

_FIRST_ROWS = 20


class Desk:
    """What a job has to work with, in its own process."""

    def __init__(self, inputs: Path, outputs: Path, filename: str | None, scheduler: str | None) -> None:
        self.inputs, self.outputs, self.filename = inputs, outputs, filename
        self.workers = scheduler or 0
        self._told = ("", 0.0)

    def flowsheet(self) -> Flowsheet:
        return Flowsheet.from_document(orjson.loads((self.inputs / FLOWSHEET).read_bytes()))

    def history(self, options: ReadOptions) -> History:
        self.progress("Reading", 0, 1)
        return recon.read(self.inputs / HISTORY, name=self.filename, **options.model_dump(exclude_unset=True))

    def progress(self, stage: str, done: int, total: int) -> None:
        if stage != self._told[0] or time.monotonic() - self._told[1] > 0.2:
            self._told, draft = (stage, time.monotonic()), self.outputs / ".progress.new"
            draft.write_bytes(orjson.dumps({"stage": stage, "done": int(done), "total": int(total)}))
            draft.replace(self.outputs / ".progress")


class JobRequest(Schema):
    """A field `flowsheet` or `upload` has that thing copied among the job's inputs."""

    example: ClassVar[dict[str, Any]]
    quick: ClassVar[bool] = False  # someone is waiting for it, so it does not queue behind the long ones

    @abstractmethod
    def run(self, desk: Desk) -> dict[str, Any]:
        """Writes its files to `desk.outputs`, and returns a small summary."""


class OnUpload(JobRequest):
    upload: str = Field(description="The id of an upload, or of any job on one.")
    read: ReadOptions | None = Field(None, description="Default: those with which that job read it.")

    def history(self, desk: Desk) -> History:
        return desk.history(self.read or ReadOptions())


class ReadJob(OnUpload):
    """Read an upload again, with other options."""

    example = {"upload": "the id of an upload", "read": {"date_order": "dmy"}}  # noqa: RUF012
    quick = True

    def run(self, desk: Desk) -> dict[str, Any]:
        history = self.history(desk)
        frame, index = history.frame, history.frame.index
        timed = isinstance(index, pd.DatetimeIndex) and len(index) > 0
        first = index.argsort(kind="stable")[:_FIRST_ROWS]
        return {
            "notes": history.notes,
            "rows": len(frame),
            "start": index.min().isoformat() if timed else None,
            "end": index.max().isoformat() if timed else None,
            "tags": [
                {"tag": tag, "uom": history.uom.get(tag), "readings": n, "rejected": history.rejected.get(tag, {})}
                for tag, n in zip(frame.columns, frame.count().tolist(), strict=True)
            ],
            "text_columns": list(history.text.columns),
            "first_rows": {
                "time": [moment.isoformat() for moment in index[first]] if timed else None,
                "tags": {tag: values.tolist() for tag, values in frame.iloc[first].items()},
            },
        }


class StudyJob(OnUpload):
    """Take an upload to reconciled steady spans, as `recon run` does."""

    example = {"flowsheet": "cooling_water", "upload": "the id of an upload"}  # noqa: RUF012
    flowsheet: FlowsheetField
    study: Study = Field(default_factory=lambda: Study.load(None))

    def run(self, desk: Desk) -> dict[str, Any]:
        from ..web.archive import write_study

        inherited = self.read.model_dump(exclude_unset=True) if self.read else {}
        study = self.study.overridden(read=inherited | self.study.read.model_dump(exclude_unset=True))
        outcome = recon.run(
            desk.flowsheet(), desk.history(study.read), study, workers=desk.workers, progress=desk.progress
        )
        desk.progress("Writing", 0, 1)
        write_study(outcome, desk.outputs)
        return study_summary(outcome)


class ReconcileJob(OnUpload):
    """Reconcile each row of an upload, as `recon reconcile` does."""

    example = StudyJob.example
    flowsheet: FlowsheetField
    options: Options = Field(default_factory=Options)

    def run(self, desk: Desk) -> dict[str, Any]:
        table, options = self.history(desk), self.options.model_dump()
        results = desk.flowsheet().reconcile(table, workers=desk.workers, progress=desk.progress, **options)
        with (desk.outputs / "results.json").open("wb") as file:
            results.write_json(file)
        return {"overview": str(results), **_statuses(results)}


class DesignJob(DesignStudy, JobRequest):
    """Choose sensors, as POST /design does, for as long as `options.time_limit` says."""

    example = {  # noqa: RUF012
        "flowsheet": "cooling_water",
        "point": {"to_condenser.flow": 64, "to_cooler.flow": 36},
        "candidates": [{"name": "magnetic", "measures": "to_cooler.flow", "sigma": "0.5%", "cost": 4000}],
        "targets": [{"variable": "to_cooler.flow", "max_sigma": "0.6%"}],
    }
    flowsheet: FlowsheetField

    def run(self, desk: Desk) -> dict[str, Any]:
        from recon.design.redesign import design_sensors

        study = {key: value for key, value in self if key != "flowsheet"}
        reply = design_sensors(desk.flowsheet(), study, progress=desk.progress).to_dict()
        (desk.outputs / "results.json").write_bytes(orjson.dumps(reply))
        return reply


KINDS: dict[str, type[JobRequest]] = {
    "read": ReadJob,
    "study": StudyJob,
    "reconcile": ReconcileJob,
    "design": DesignJob,
}


def execute(kind: str, desk: Desk) -> bytes:
    """The whole life of a job's process."""
    if hasattr(os, "nice") and not KINDS[kind].quick:
        os.nice(10)  # on a busy machine, /reconcile goes first
    request = validate(KINDS[kind], parse_json((desk.inputs / REQUEST).read_text("utf-8")))
    return orjson.dumps(request.run(desk))


def study_summary(outcome: recon.Run) -> dict[str, Any]:
    return {"overview": outcome.overview, "advice": outcome.advice, **_statuses(outcome.results)}


def _statuses(results: recon.Results) -> dict[str, Any]:
    return {"statuses": Counter(results.spans["status"])}
