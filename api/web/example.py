"""`python -m recon.api.web.example FLOWSHEET HISTORY DATA` runs a study into a data folder, for `make run`.

The study is stored as a finished job, so that a service on that folder opens onto its pages. A folder that holds that
study already is left as it is.
"""

import contextlib
import json
import shutil
import sys
from pathlib import Path

import recon
from recon.pipeline.result import Run
from recon.progress_bar import show_progress
from recon.schema import validate

from ..archive import write_study
from ..jobs.kinds import study_summary
from ..store import jobs
from ..store.database import Store
from ..store.job_files import (
    FLOWSHEET_FILE,
    HISTORY_FILE,
    REQUEST_FILE,
    flush_folder,
    job_id_of,
    new_inputs_folder,
    outputs_folder,
)


def main(flowsheet: str, history: str, data: str) -> None:
    """Run a study and store it, unless it is stored already.

    Parameters
    ----------
    flowsheet : str
        A flowsheet's file, or the name of an example.
    history : str
        The file of readings.
    data : str
        The service's data folder. No service may be running on it.
    """
    plant = recon.load(flowsheet)
    history_file = Path(history)
    with contextlib.closing(Store(Path(data), None)) as store:
        if _holds_study(store, plant.name, history_file.name):
            return
        with show_progress() as progress:
            run = recon.run(plant, history, progress=progress)
        _store_as_job(store, plant, history_file, run)
        print(run)


def _holds_study(store: Store, flowsheet_name: str, filename: str) -> bool:
    """Return whether the store has a finished study of that flowsheet and a history of that name."""
    cursor = None
    while True:
        query = validate(jobs.JobQuery, {"kind": "study", "status": "done", "cursor": cursor})
        listed, cursor = jobs.list_jobs(store, query)
        if any(job.flowsheet == flowsheet_name and job.filename == filename for job in listed):
            return True
        if cursor is None:
            return False


def _store_as_job(store: Store, plant: recon.Flowsheet, history_file: Path, run: Run) -> None:
    """Write the files of a study job, and take the job through the states that the service would."""
    with new_inputs_folder(store) as inputs:
        job_id = job_id_of(inputs)
        request = {"flowsheet": plant.name, "upload": job_id}
        shutil.copyfile(history_file, inputs / HISTORY_FILE)
        (inputs / FLOWSHEET_FILE).write_text(json.dumps(plant.to_document()), "utf-8")
        (inputs / REQUEST_FILE).write_text(json.dumps(request), "utf-8")
        outputs = outputs_folder(store, job_id, 1)  # of the first attempt
        write_study(run, outputs)

        jobs.enqueue(store, inputs, "study", max_jobs=sys.maxsize, flowsheet=plant.name, filename=history_file.name)
        job = jobs.start(store, jobs.get(store, job_id))
        if job is None:
            raise SystemExit("A service is using that folder. Stop it first.")
        jobs.finish(store, job, json.dumps(study_summary(run)).encode(), flush_folder(outputs))


if __name__ == "__main__":
    main(*sys.argv[1:])
