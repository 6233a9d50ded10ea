"""The queue of jobs.

A job's status moves like this:

    queued -> running -> done or failed
    running -> queued               if its service stops
    running -> running              with one more attempt, if its process or its service died
    queued or running -> cancelled

A row names a file only once that file is on the disk. `job_files.py` describes the folders.
"""

import contextlib
import shutil
from pathlib import Path
from typing import Annotated, Any, Literal

import orjson
from pydantic import BaseModel, Field
from sqlalchemy import Connection, func, select

from .. import VERSION
from ..schemas import OpenApiType
from .database import Store
from .errors import NotFound, Unavailable
from .job_files import PROGRESS_FILE, flush_folder, inputs_folder, job_folder, job_id_of, outputs_folder
from .job_results import JobResult
from .paging import AnyRow, ItemPage, Paging, fetch_page
from .tables import jobs
from .values import StoredTime, as_label, compress, decompress, now

JobStatus = Literal["queued", "running", "done", "failed", "cancelled"]
UNFINISHED = ("queued", "running")

_IS_UNFINISHED = jobs.c.status.in_(UNFINISHED)
_SUMMARY_COLUMNS = [column for column in jobs.c if column.name != "result"]  # a result may be large


class Progress(BaseModel):
    """How far a running job has come in its present stage."""

    stage: str
    done: int
    total: int


class Job(BaseModel):
    """A piece of long work, with its status and, once it is done, its result."""

    id: str
    kind: str
    status: JobStatus
    created: StoredTime
    started: StoredTime | None = Field(description="When its last attempt began.")
    finished: StoredTime | None
    attempts: int = Field(description="How often it has been started. It starts again if its process is lost.")
    flowsheet: str | None
    version: int | None = Field(description="That of its flowsheet, if that is a stored one.")
    filename: str | None = Field(description="The name under which its history was uploaded.")
    recon_version: str | None = Field(description="The one that ran it.")
    progress: Progress | None = Field(None, description="Null unless it is running.")
    problems: list[str] = Field(description="Why it failed.")
    files: dict[str, int] = Field(description="Its inputs and outputs, and their sizes in bytes.")
    result: Annotated[dict[str, Any], OpenApiType(JobResult)] | None = Field(None, description="Left out of lists.")


class JobQuery(Paging):
    """The query parameters that choose one page of jobs. The period is that in which they were created."""

    kind: str | None = None
    status: JobStatus | None = None


def require_room(connection: Connection, max_jobs: int) -> None:
    """Raise Unavailable if `max_jobs` jobs are queued or running already."""
    unfinished = connection.scalar(select(func.count()).where(_IS_UNFINISHED)) or 0
    if unfinished >= max_jobs:
        raise Unavailable(
            f"{max_jobs} jobs are waiting or running. Try again later, cancel some, or raise RECON_MAX_JOBS."
        )


def enqueue(
    store: Store,
    inputs: Path,
    kind: str,
    max_jobs: int,
    *,
    flowsheet: str | None = None,
    version: int | None = None,
    filename: str | None = None,
) -> str:
    """Flush a job's inputs to the disk, and put the job in the queue.

    Parameters
    ----------
    store : Store
        The store.
    inputs : Path
        The folder from `new_inputs_folder`, with all of the job's inputs in it.
    kind : str
        The kind of job.
    max_jobs : int
        How many jobs may be queued or running.
    flowsheet : str, optional
        The name of the job's flowsheet.
    version : int, optional
        The version of that flowsheet, if it is a stored one.
    filename : str, optional
        The name under which the job's history was uploaded.

    Returns
    -------
    str
        The job's id.

    Raises
    ------
    Unavailable
        If the queue is full.
    """
    job_id = job_id_of(inputs)
    files = flush_folder(inputs)
    with store.transaction() as connection:
        require_room(connection, max_jobs)
        insert = jobs.insert().values(
            id=job_id,
            kind=kind,
            status="queued",
            created=now(),
            attempts=0,
            flowsheet=flowsheet,
            version=version,
            filename=filename,
            problems=[],
            files=files,
        )
        connection.execute(insert)
    return job_id


def get(store: Store, job_id: str) -> Job:
    """Return a job, with its result. Raise NotFound if there is no such job."""
    with store.connect() as connection:
        row = connection.execute(select(jobs).where(jobs.c.id == as_label(job_id))).first()
    if row is None:
        raise NotFound(f"There is no job '{as_label(job_id)}'. GET /jobs lists them.")
    return _job_of(store, row)


def find_file(store: Store, job: Job, name: str) -> Path:
    """Find one of a job's inputs or outputs.

    Parameters
    ----------
    store : Store
        The store.
    job : Job
        The job.
    name : str
        The file's name, as the caller gave it. It becomes part of a path only if the job lists it.

    Returns
    -------
    Path
        The file.

    Raises
    ------
    NotFound
        If the job has no such file, or the file has been removed from the data folder.
    """
    if name not in job.files:
        raise NotFound(f"The job has no file '{as_label(name)}'. It has {', '.join(job.files)}.")
    for folder in (inputs_folder(store, job.id), outputs_folder(store, job.id, job.attempts)):
        if (folder / name).is_file():
            return folder / name
    raise NotFound(f"The job's file '{name}' is gone from the service's data folder. Send the job again.")


def list_jobs(store: Store, query: JobQuery) -> ItemPage[Job]:
    """Return one page of jobs, the newest first and without their results."""
    statement = select(*_SUMMARY_COLUMNS)
    if query.kind is not None:
        statement = statement.where(jobs.c.kind == as_label(query.kind))
    if query.status is not None:
        statement = statement.where(jobs.c.status == query.status)
    statement = statement.where(*query.time_conditions(jobs.c.created))
    with store.connect() as connection:
        page = fetch_page(connection, jobs, statement, query)
    return ItemPage([_job_of(store, row) for row in page.items], page.next)


def list_unfinished(store: Store) -> list[Job]:
    """Return the jobs that are queued or marked as running, the oldest first."""
    with store.connect() as connection:
        rows = connection.execute(select(*_SUMMARY_COLUMNS).where(_IS_UNFINISHED).order_by(jobs.c.number))
        return [_job_of(store, row) for row in rows]


def count_by_status(store: Store) -> dict[str, int]:
    """Return the number of jobs with each status that any job has."""
    with store.connect() as connection:
        return dict(connection.execute(select(jobs.c.status, func.count()).group_by(jobs.c.status)).all())


def start(store: Store, job: Job) -> Job | None:
    """Mark a job as running, in its next attempt.

    Parameters
    ----------
    store : Store
        The store.
    job : Job
        An unfinished job, as it was read.

    Returns
    -------
    Job or None
        The job with `attempts` counted up, which is what `finish`, `fail` and `requeue` must be given. None if it has
        been cancelled, or started by another service, since it was read.
    """
    attempt = job.attempts + 1
    if not _update_if_unchanged(store, job, status="running", started=now(), attempts=attempt, recon_version=VERSION):
        return None
    return job.model_copy(update={"attempts": attempt})


def requeue(store: Store, job: Job) -> None:
    """Put a running job back in the queue. It did not cause its own end, so the attempt does not count."""
    _update_if_unchanged(store, job, status="queued", started=None, attempts=job.attempts - 1)


def finish(store: Store, job: Job, result: bytes, files: dict[str, int]) -> None:
    """Mark a job as done, unless it has been cancelled or taken over meanwhile.

    Parameters
    ----------
    store : Store
        The store.
    job : Job
        The job, as `start` returned it.
    result : bytes
        Its result, as JSON.
    files : dict of str to int
        Its outputs and their sizes, from `flush_folder`.
    """
    _update_if_unchanged(store, job, status="done", finished=now(), result=compress(result), files=job.files | files)


def fail(store: Store, job: Job, problems: list[str]) -> None:
    """Mark a job as failed because of some problems, unless it has been cancelled or taken over meanwhile."""
    _update_if_unchanged(store, job, status="failed", finished=now(), problems=problems)


def cancel(store: Store, job_id: str) -> None:
    """Mark a job as cancelled, unless it has ended. The leading service then ends its process."""
    with store.transaction() as connection:
        update = jobs.update().where(jobs.c.id == as_label(job_id), _IS_UNFINISHED)
        connection.execute(update.values(status="cancelled", finished=now()))


def delete(store: Store, job_id: str) -> None:
    """Delete a job, and then its files. Raise NotFound if there is no such job."""
    job = get(store, job_id)
    with store.transaction() as connection:
        connection.execute(jobs.delete().where(jobs.c.id == job.id))
    shutil.rmtree(job_folder(store, job.id), ignore_errors=True)


def _update_if_unchanged(store: Store, job: Job, **columns: Any) -> bool:
    """Set some columns, unless the job has ended or been taken over since it was read. Return whether they were set."""
    update = jobs.update().where(jobs.c.id == job.id, jobs.c.attempts == job.attempts, _IS_UNFINISHED)
    with store.transaction() as connection:
        return bool(connection.execute(update.values(**columns)).rowcount)


def _job_of(store: Store, row: AnyRow) -> Job:
    """Return the job for a row, which may lack the column `result`. A running job's progress comes from its folder."""
    fields: dict[str, Any] = row._asdict()
    if fields.get("result") is not None:
        fields["result"] = orjson.loads(decompress(fields["result"]))
    if row.status == "running":
        progress_file = outputs_folder(store, row.id, row.attempts) / PROGRESS_FILE
        with contextlib.suppress(OSError, ValueError):  # it may not have reported yet
            fields["progress"] = orjson.loads(progress_file.read_bytes())
    return Job.model_validate(fields)
