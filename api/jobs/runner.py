"""Makes the running processes agree with the queue in the store."""

import logging
import shutil
from concurrent.futures import Future
from typing import NamedTuple

from recon.errors import InputError
from recon.parallel.workers import OutOfTime, WorkerLost, Workers

from ..service import Service
from ..store import jobs
from ..store.jobs import Job
from .kinds import KINDS, Desk, execute

_MOST_ATTEMPTS = 3  # a job that takes the machine down must not do so at every start
_log = logging.getLogger("recon")


class _Running(NamedTuple):
    job: Job
    process: Workers
    outcome: Future[bytes]


class JobRunner:
    def __init__(self, service: Service) -> None:
        self._service, self._store = service, service.store
        self._running: dict[str, _Running] = {}
        jobs.sweep(self._store)

    def tick(self) -> None:
        for id, running in list(self._running.items()):
            if running.outcome.done():
                self._record(running)
                self._end(id)
        unfinished = {job.id: job for job in jobs.unfinished(self._store)}
        for id in self._running.keys() - unfinished:  # cancelled or deleted
            job = self._end(id)
            shutil.rmtree(jobs.outputs(self._store, id, job.attempts), ignore_errors=True)
        # One that is marked as running, and is not, was interrupted.
        for job in unfinished.values():
            if job.id in self._running:
                continue
            if job.kind not in KINDS:
                jobs.fail(self._store, job, [f"This recon has no job of the kind '{job.kind}'. Upgrade it."])
            elif job.attempts >= _MOST_ATTEMPTS:
                problem = f"It was interrupted {job.attempts} times, perhaps for want of memory. Try a smaller one."
                jobs.fail(self._store, job, [problem])
            elif self._has_room(KINDS[job.kind].quick):
                self._start(job)

    def halt(self) -> None:
        for job in [self._end(id) for id in list(self._running)]:
            jobs.put_back(self._store, job)

    def _has_room(self, quick: bool) -> bool:
        alike = sum(KINDS[running.job.kind].quick == quick for running in self._running.values())
        return alike < self._service.settings.job_workers

    def _start(self, waiting: Job) -> None:
        settings, folder = self._service.settings, jobs.folder(self._store, waiting.id)
        if (job := jobs.start(self._store, waiting)) is None:
            return
        for earlier in folder.glob("attempt-*"):
            shutil.rmtree(earlier, ignore_errors=True)
        desk = Desk(
            folder / "inputs", jobs.outputs(self._store, job.id, job.attempts), job.filename, settings.scheduler
        )
        try:
            desk.outputs.mkdir(exist_ok=True)
        except OSError as error:
            jobs.fail(self._store, job, [f"Its folder cannot be written ({error.strerror}). Send the job again."])
            return
        process = Workers(1, settings.job_time_limit)
        self._running[job.id] = running = _Running(job, process, process.submit(execute, job.kind, desk))
        running.outcome.add_done_callback(lambda _: self._service.wake())
        _log.info("Job started", extra={"fields": {"job": job.id, "kind": job.kind, "attempt": job.attempts}})

    def _record(self, running: _Running) -> None:
        job = running.job
        try:
            result, files = running.outcome.result(), jobs.on_disk(jobs.outputs(self._store, job.id, job.attempts))
        except InputError as error:
            jobs.fail(self._store, job, list(error.problems))
        except OutOfTime as error:
            jobs.fail(self._store, job, [f"It was given up: {error}. Split it, or raise RECON_JOB_TIME_LIMIT."])
        except WorkerLost as error:
            _log.warning("Job %s was interrupted: %s", job.id, error)
        except Exception as error:
            _log.exception("Job %s failed", job.id)
            jobs.fail(self._store, job, [f"It ended in {type(error).__name__}. See the service's log."])
        else:
            jobs.finish(self._store, job, result, files)
        _log.info("Job ended", extra={"fields": {"job": job.id}})

    def _end(self, id: str) -> Job:
        running = self._running.pop(id)
        running.process.shutdown(cancel_futures=True)
        return running.job
