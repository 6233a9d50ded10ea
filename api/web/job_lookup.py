"""Finds the jobs that the pages show, and opens what those have stored."""

import orjson

from recon import Flowsheet
from recon.schema import validate

from ..archive import NAME, Archive
from ..service import Service
from ..store import jobs
from ..store.errors import NotFound
from ..store.job_files import FLOWSHEET_FILE, outputs_folder
from ..store.jobs import Job, JobQuery

JOBS_PER_PAGE = 50  # a list that can be scanned by eye


def latest_jobs(service: Service, kind: str, status: str | None = None, limit: int = JOBS_PER_PAGE) -> list[Job]:
    """List the latest jobs of one kind.

    Parameters
    ----------
    service : Service
        The running service.
    kind : str
        Such as "study" or "design".
    status : str, optional
        The only status to list, such as "done".
    limit : int, default 50
        The most jobs to list.

    Returns
    -------
    list of Job
        The latest first, without their results.
    """
    query = validate(JobQuery, {"kind": kind, "status": status, "limit": limit})
    return jobs.list_jobs(service.store, query).items


def flowsheet_of_job(service: Service, job: Job) -> Flowsheet:
    """Return a job's flowsheet as it was when the job began."""
    document = orjson.loads(jobs.find_file(service.store, job, FLOWSHEET_FILE).read_bytes())
    return service.flowsheet(document)


def open_archive(service: Service, job: Job) -> Archive:
    """Open the archive of a study job.

    Parameters
    ----------
    service : Service
        The running service.
    job : Job
        A finished study.

    Returns
    -------
    Archive
        Use it in a `with` statement, which closes it.

    Raises
    ------
    NotFound
        If the job is not done, or has no archive.
    """
    folder = outputs_folder(service.store, job.id, job.attempts)
    if job.status != "done" or not (folder / NAME).is_file():
        raise NotFound("This job has left no pages. Run the study again.")
    return Archive(folder)
