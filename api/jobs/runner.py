"""Starts and ends the jobs' processes, so that they agree with the queue in the store.

The routes only write to that queue. So a job may be sent to any service on the store, and outlasts all of them.
"""

import logging
import shutil
from concurrent.futures import Future
from typing import NamedTuple

from recon.errors import InputError
from recon.parallel.workers import OutOfTime, WorkerLost, Workers

from ..service import Service
from ..store import job_files, jobs
from ..store.jobs import Job
from .context import JobContext
from .kinds import JOB_KINDS, run_job

_MAX_ATTEMPTS = 3  # a job that takes the machine down must not do so at every start

_log = logging.getLogger("recon")


class _RunningJob(NamedTuple):
    """A job that this service has started."""

    job: Job  # as it was when it started
    process: Workers  # a pool of one
    result: Future[bytes]


class JobRunner:
    """Runs the queued jobs, each in a process of its own. Only the service's supervising thread may call it.

    Parameters
    ----------
    service : Service
        The service. Uploads that a crash left in its data folder are removed at once.
    """

    def __init__(self, service: Service) -> None:
        self._service = service
        self._store = service.store
        self._running: dict[str, _RunningJob] = {}  # by id
        job_files.remove_abandoned_uploads(self._store)

    def tick(self) -> None:
        """Record the jobs that have ended, stop those that are no longer wanted, and start those that have room."""
        for job_id, running in list(self._running.items()):
            if running.result.done():
                self._record_outcome(running)
                self._end_process(job_id)

        unfinished = {job.id: job for job in jobs.list_unfinished(self._store)}
        for job_id in self._running.keys() - unfinished:  # cancelled or deleted
            job = self._end_process(job_id)
            shutil.rmtree(job_files.outputs_folder(self._store, job_id, job.attempts), ignore_errors=True)

        # One that is marked as running, and is not, was interrupted. It is treated like one that is queued.
        for job in unfinished.values():
            if job.id not in self._running:
                self._start_or_fail(job)

    def halt(self) -> None:
        """End all the jobs' processes, and put the jobs back in the queue."""
        # All processes are ended first, since the store may be out of reach.
        stopped = [self._end_process(job_id) for job_id in list(self._running)]
        for job in stopped:
            jobs.requeue(self._store, job)

    def _start_or_fail(self, job: Job) -> None:
        """Start a waiting job if there is room for it, or fail it if it cannot be done."""
        if job.kind not in JOB_KINDS:
            jobs.fail(self._store, job, [f"This recon has no job of the kind '{job.kind}'. Upgrade it."])
        elif job.attempts >= _MAX_ATTEMPTS:
            problem = f"It was interrupted {job.attempts} times, perhaps for want of memory. Try a smaller one."
            jobs.fail(self._store, job, [problem])
        elif self._has_room_for(job):
            self._start(job)

    def _has_room_for(self, job: Job) -> bool:
        """Return whether a job may start. Quick jobs and long ones are counted apart."""
        quick = JOB_KINDS[job.kind].quick
        alike = [running for running in self._running.values() if JOB_KINDS[running.job.kind].quick == quick]
        return len(alike) < self._service.settings.job_workers

    def _start(self, waiting: Job) -> None:
        """Mark a job as running, and start its process with an empty folder for its outputs."""
        job = jobs.start(self._store, waiting)
        if job is None:  # it has just been cancelled or taken over
            return

        job_files.remove_outputs(self._store, job.id)
        outputs = job_files.outputs_folder(self._store, job.id, job.attempts)
        try:
            outputs.mkdir(exist_ok=True)
        except OSError as error:
            jobs.fail(self._store, job, [f"Its folder cannot be written ({error.strerror}). Send the job again."])
            return

        settings = self._service.settings
        context = JobContext(
            inputs=job_files.inputs_folder(self._store, job.id),
            outputs=outputs,
            filename=job.filename,
            scheduler=settings.scheduler,
        )
        process = Workers(1, settings.job_time_limit)
        result = process.submit(run_job, job.kind, context)
        self._running[job.id] = _RunningJob(job=job, process=process, result=result)
        result.add_done_callback(lambda _: self._service.wake())
        _log.info("Job started", extra={"fields": {"job": job.id, "kind": job.kind, "attempt": job.attempts}})

    def _record_outcome(self, running: _RunningJob) -> None:
        """Write to the store how a job ended."""
        job = running.job
        try:
            result = running.result.result()
            files = job_files.flush_folder(job_files.outputs_folder(self._store, job.id, job.attempts))
        except InputError as error:
            jobs.fail(self._store, job, list(error.problems))
        except OutOfTime as error:
            jobs.fail(self._store, job, [f"It was given up: {error}. Split it, or raise RECON_JOB_TIME_LIMIT."])
        except WorkerLost as error:  # it stays unfinished, and so is started again
            _log.warning("Job %s was interrupted: %s", job.id, error)
        except Exception as error:
            _log.exception("Job %s failed", job.id)
            jobs.fail(self._store, job, [f"It ended in {type(error).__name__}. See the service's log."])
        else:
            jobs.finish(self._store, job, result, files)
        _log.info("Job ended", extra={"fields": {"job": job.id}})

    def _end_process(self, job_id: str) -> Job:
        """End a job's process, whether or not it has finished, and return the job."""
        running = self._running.pop(job_id)
        running.process.shutdown(cancel_futures=True)
        return running.job
