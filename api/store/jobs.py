"""The queue of jobs, and each one's folder. A row is written only once its files are on the disk.

The folders are part of the store's format: jobs/ID/inputs/ holds what was sent, and jobs/ID/attempt-N/ the outputs.
"""

import contextlib
import os
import shutil
import time
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal

import orjson
from pydantic import BaseModel, Field
from sqlalchemy import Connection, func, select

from .. import VERSION
from ..schemas import Described
from .common import Missing, Paging, StoredTime, label, new_id, now, packed, page
from .database import Store
from .errors import Unavailable
from .job_files import REQUEST_FILE
from .job_results import JobResult
from .tables import jobs

JobStatus = Literal["queued", "running", "done", "failed", "cancelled"]
UNFINISHED = ("queued", "running")
_ABANDONED = 86400  # seconds
_SUMMARY = [column for column in jobs.c if column.name != "result"]


class Progress(BaseModel):
    stage: str
    done: int
    total: int


class Job(BaseModel):
    id: str
    kind: str
    status: JobStatus
    created: StoredTime
    started: StoredTime | None
    finished: StoredTime | None
    attempts: int
    flowsheet: str | None
    version: int | None
    filename: str | None = Field(description="The name under which its history was uploaded.")
    recon_version: str | None = Field(description="The one that ran it.")
    progress: Progress | None = None
    problems: list[str] = Field(description="Why it failed.")
    files: dict[str, int] = Field(description="Its inputs and outputs, and their sizes in bytes.")
    result: Annotated[dict[str, Any], Described(JobResult)] | None = Field(None, description="Left out of lists.")


class JobQuery(Paging):
    kind: str | None = None
    status: JobStatus | None = None


def folder(store: Store, id: str) -> Path:
    """`id` must be one that the store made."""
    return store.folder / "jobs" / id


def outputs(store: Store, id: str, attempt: int) -> Path:
    """Each attempt has its own, which a process that outlived an earlier one cannot spoil."""
    return folder(store, id) / f"attempt-{attempt}"


def file(store: Store, job: Job, name: str) -> Path:
    if name not in job.files:
        raise Missing(f"The job has no file '{label(name)}'. It has {', '.join(job.files)}.")
    for path in (folder(store, job.id) / "inputs" / name, outputs(store, job.id, job.attempts) / name):
        if path.is_file():
            return path
    raise Missing(f"The job's file '{name}' is gone from the service's data folder. Send the job again.")


def on_disk(place: Path) -> dict[str, int]:
    """Flushes a job's folder of files to the disk, and gives their sizes."""
    files = sorted(path for path in place.iterdir() if path.is_file() and not path.name.startswith("."))
    # Windows flushes only what is open for writing, and no folders.
    for path in [*files, place, *place.parents[:3]] if os.name == "posix" else files:
        handle = os.open(path, os.O_RDONLY if os.name == "posix" else os.O_RDWR)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
    return {path.name: path.stat().st_size for path in files}


@contextlib.contextmanager
def draft(store: Store) -> Iterator[Path]:
    """A new job's folder of inputs. It is removed if the block fails."""
    inputs = folder(store, new_id()) / "inputs"
    inputs.mkdir(parents=True)
    try:
        yield inputs
    except Exception:
        shutil.rmtree(inputs.parent, ignore_errors=True)
        raise


def sweep(store: Store) -> None:
    """Removes the uploads that a crash cut short, and which so never became jobs."""
    for inputs in store.folder.glob("jobs/*/inputs"):
        with contextlib.suppress(OSError):
            if not (inputs / REQUEST_FILE).exists() and inputs.stat().st_mtime < time.time() - _ABANDONED:
                shutil.rmtree(inputs.parent)


def require_room(connection: Connection, most: int) -> None:
    if (connection.scalar(select(func.count()).where(jobs.c.status.in_(UNFINISHED))) or 0) >= most:
        raise Unavailable(f"{most} jobs are waiting or running. Try again later, cancel some, or raise RECON_MAX_JOBS.")


def enqueue(store: Store, inputs: Path, kind: str, most: int, **about: Any) -> str:
    id, files = inputs.parent.name, on_disk(inputs)
    with store.writing() as connection:
        require_room(connection, most)
        row = {"id": id, "kind": kind, "status": "queued", "created": now(), "attempts": 0, "problems": []}
        connection.execute(jobs.insert().values(**row, files=files, **about))
    return id


def get(store: Store, id: str) -> Job:
    with store.reading() as connection:
        if (row := connection.execute(select(jobs).where(jobs.c.id == label(id))).first()) is None:
            raise Missing(f"There is no job '{label(id)}'. GET /jobs lists them.")
    return _job(store, row)


def listed(store: Store, asked: JobQuery) -> tuple[list[Job], int | None]:
    chosen = [jobs.c[key] == label(value) for key in ("kind", "status") if (value := getattr(asked, key)) is not None]
    with store.reading() as connection:
        rows, cursor = page(connection, jobs, select(*_SUMMARY).where(*chosen, *asked.holds(jobs.c.created)), asked)
    return [_job(store, row) for row in rows], cursor


def unfinished(store: Store) -> list[Job]:
    """The oldest first."""
    with store.reading() as connection:
        rows = connection.execute(select(*_SUMMARY).where(jobs.c.status.in_(UNFINISHED)).order_by(jobs.c.number))
        return [_job(store, row) for row in rows]


def counts(store: Store) -> dict[str, int]:
    with store.reading() as connection:
        return dict(connection.execute(select(jobs.c.status, func.count()).group_by(jobs.c.status)).all())


def start(store: Store, job: Job) -> Job | None:
    attempt = job.attempts + 1
    started = _move(store, job, status="running", started=now(), attempts=attempt, recon_version=VERSION)
    return job.model_copy(update={"attempts": attempt}) if started else None


def put_back(store: Store, job: Job) -> None:
    """For a job that was stopped through no fault of its own, so the attempt does not count."""
    _move(store, job, status="queued", started=None, attempts=job.attempts - 1)


def finish(store: Store, job: Job, result: bytes, files: dict[str, int]) -> None:
    _move(store, job, status="done", finished=now(), result=packed(result), files=job.files | files)


def fail(store: Store, job: Job, problems: list[str]) -> None:
    _move(store, job, status="failed", finished=now(), problems=problems)


def cancel(store: Store, id: str) -> None:
    with store.writing() as connection:
        waiting = jobs.update().where(jobs.c.id == label(id), jobs.c.status.in_(UNFINISHED))
        connection.execute(waiting.values(status="cancelled", finished=now()))


def delete(store: Store, id: str) -> None:
    job = get(store, id)
    with store.writing() as connection:
        connection.execute(jobs.delete().where(jobs.c.id == job.id))
    shutil.rmtree(folder(store, job.id), ignore_errors=True)


def _move(store: Store, job: Job, **values: Any) -> bool:
    """Only if the job has been neither cancelled nor taken over since it was read."""
    same = (jobs.c.id == job.id, jobs.c.attempts == job.attempts, jobs.c.status.in_(UNFINISHED))
    with store.writing() as connection:
        return bool(connection.execute(jobs.update().where(*same).values(**values)).rowcount)


def _job(store: Store, row: Any) -> Job:
    fields: dict[str, Any] = row._asdict()
    fields["result"] = fields.get("result") and orjson.loads(zlib.decompress(fields["result"]))
    if row.status == "running":
        with contextlib.suppress(OSError, ValueError):
            fields["progress"] = orjson.loads((outputs(store, row.id, row.attempts) / ".progress").read_bytes())
    return Job.model_validate(fields)
