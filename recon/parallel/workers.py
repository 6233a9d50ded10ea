"""Worker processes with a time limit. A job that hangs or crashes takes only its own process with it.

The standard library's pool breaks as a whole when one process dies, cannot stop a single job, and needs
the user's script to guard its main code.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any, ParamSpec, TypeVar

from ..errors import InputError

TIME_LIMIT = 120.0  # seconds per job
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_START = "import sys; sys.path[:] = sys.argv[2:]; from recon.parallel.workers import serve; serve(int(sys.argv[1]))"

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


class WorkerLost(RuntimeError):
    """A job's process crashed or ran out of time."""


class OutOfTime(WorkerLost):
    """The job itself is at fault, so another try would end the same way."""


def result_of(future: Future[Answer], failure: str, remedy: str) -> Answer:
    """For a job whose input is to blame if its worker is lost."""
    try:
        return future.result()
    except WorkerLost as error:
        raise InputError(f"{failure}: {error}. {remedy}.") from None


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers(Executor):
    """`count` processes (one per core by default), started when first needed and replaced when lost."""

    def __init__(self, count: int | None = None, time_limit: float = TIME_LIMIT) -> None:
        self.count, self._time_limit = count or cores(), time_limit
        self._threads = ThreadPoolExecutor(self.count, "recon-worker")
        self._idle: queue.LifoQueue[subprocess.Popen[bytes]] = queue.LifoQueue()  # the warmest first
        self._busy: set[subprocess.Popen[bytes]] = set()
        self._abandoned = False
        self.lost = 0

    def submit(
        self, function: Callable[Arguments, Answer], /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Future[Answer]:
        return self._threads.submit(self._call, (function, args, kwargs))

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        if cancel_futures:
            self._abandoned = True
            for process in list(self._busy):
                process.kill()
        self._threads.shutdown(wait)
        while not self._idle.empty():
            _end(self._idle.get())

    def __exit__(self, failure: object, *_: object) -> None:
        self.shutdown(cancel_futures=failure is not None)

    def _take(self) -> subprocess.Popen[bytes]:
        with contextlib.suppress(queue.Empty):
            while (process := self._idle.get_nowait()).poll() is not None:
                self.lost += 1
                _end(process)
            return process
        return subprocess.Popen(
            [sys.executable, "-c", _START, str(os.getpid()), *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD,
            start_new_session=True,  # Ctrl-C is the parent's to handle
        )

    def _call(self, job: tuple[Any, ...]) -> Any:
        if self._abandoned:  # `wait` never returns for a future that is cancelled in the queue, so they fail instead
            raise WorkerLost("the workers were shut down")
        request, process = pickle.dumps(job), self._take()
        assert process.stdin and process.stdout
        timer = threading.Timer(self._time_limit, process.kill)
        self._busy.add(process)
        if self._abandoned:  # while the process was starting
            process.kill()
        timer.start()
        try:
            pickle.dump(request, process.stdin)
            process.stdin.flush()
            succeeded, answer = pickle.loads(pickle.load(process.stdout))
        except (EOFError, OSError, pickle.UnpicklingError):
            _end(process)
            timer.join(0.1)
            self.lost += 1
            if timer.is_alive():
                raise WorkerLost(f"its worker process stopped (exit status {process.returncode})") from None
            raise OutOfTime(f"it took longer than {self._time_limit:g} s") from None
        finally:
            timer.cancel()
            self._busy.discard(process)
        self._idle.put(process)
        if succeeded:
            return answer
        raise answer


def _end(process: subprocess.Popen[bytes]) -> None:
    process.kill()
    with contextlib.suppress(OSError), process:  # closes the pipes and waits
        pass


def _end_with(parent: int) -> None:
    """A parent that is killed cannot stop its workers, and a busy one would not notice the closed pipe."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)


def serve(parent: int) -> None:
    """A worker's life: answer jobs until the parent closes the pipe."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # a library that prints must not corrupt the replies
    if os.name == "posix":  # on Windows a launcher may stand between the two
        threading.Thread(target=_end_with, args=[parent], daemon=True).start()
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            request = pickle.load(sys.stdin.buffer)
            try:
                function, args, kwargs = pickle.loads(request)
                reply = pickle.dumps((True, function(*args, **kwargs)))
            except Exception as error:
                error.add_note(f"In the worker:\n{traceback.format_exc()}")
                reply = pickle.dumps((False, error))
            pickle.dump(reply, replies)
            replies.flush()
