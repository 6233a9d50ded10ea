"""`python -m recon.api.web.example FLOWSHEET HISTORY DATA` runs a study into a data folder, for `make run`.

A folder that holds that study already is left as it is.
"""

import contextlib
import json
import shutil
import sys
from pathlib import Path

import recon
from recon.cli.shared import stages
from recon.schema import validate

from ..archive import write_study
from ..jobs import FLOWSHEET, HISTORY, REQUEST
from ..jobs.kinds import study_summary
from ..store import jobs
from ..store.database import Store


def main(flowsheet: str, history: str, data: str) -> None:
    plant = recon.load(flowsheet)
    with contextlib.closing(Store(Path(data), None)) as store:
        if not _holds(store, plant.name, Path(history).name):
            _study(store, plant, history)


def _holds(store: Store, flowsheet: str, filename: str) -> bool:
    cursor = None
    while True:
        found, cursor = jobs.listed(
            store, validate(jobs.JobQuery, {"kind": "study", "status": "done", "cursor": cursor})
        )
        if any((job.flowsheet, job.filename) == (flowsheet, filename) for job in found):
            return True
        if cursor is None:
            return False


def _study(store: Store, plant: recon.Flowsheet, history: str) -> None:
    with stages() as progress:
        run = recon.run(plant, history, progress=progress)
    with jobs.draft(store) as inputs:
        shutil.copyfile(history, inputs / HISTORY)
        (inputs / FLOWSHEET).write_text(json.dumps(plant.to_document()), "utf-8")
        (inputs / REQUEST).write_text(json.dumps({"flowsheet": plant.name, "upload": inputs.parent.name}), "utf-8")
        write_study(run, outputs := jobs.outputs(store, inputs.parent.name, 1))
        id = jobs.enqueue(store, inputs, "study", sys.maxsize, flowsheet=plant.name, filename=Path(history).name)
        if (job := jobs.start(store, jobs.get(store, id))) is None:
            raise SystemExit("A service is using that folder. Stop it first.")
        jobs.finish(store, job, json.dumps(study_summary(run)).encode(), jobs.on_disk(outputs))
    print(run)


if __name__ == "__main__":
    main(*sys.argv[1:])
