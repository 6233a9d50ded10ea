"""What runs inside a worker process, and the messages that it exchanges with its parent.

The parent writes a `Task` to the worker's standard input. The worker answers on its standard output with any
number of log records, and then one `TaskResult`. Each message is pickled twice. The outer pickle only frames the
bytes, so a message that cannot be unpickled does not put the pipe out of step.
"""

import contextlib
import logging
import os
import pickle
import sys
import threading
import time
import traceback
from collections.abc import Callable
from logging.handlers import QueueHandler
from typing import IO, Any, NamedTuple

_SECONDS_BETWEEN_PARENT_CHECKS = 0.5  # the longest that a worker outlives a parent that was killed


class Task(NamedTuple):
    """A call to make in the worker."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    kwargs: dict[str, Any]
    log_level: int  # that of the logger "recon" in the parent


class TaskResult(NamedTuple):
    """What a task returned, or the exception that it raised."""

    value: Any = None
    error: Exception | None = None


def send(pickled_message: bytes, pipe: IO[bytes]) -> None:
    """Write a pickled message to a pipe."""
    pickle.dump(pickled_message, pipe)
    pipe.flush()


def receive(pipe: IO[bytes]) -> bytes:
    """Wait for the next pickled message on a pipe. A pipe that is closed raises EOFError."""
    pickled_message: bytes = pickle.load(pipe)
    return pickled_message


def serve(parent_pid: int) -> None:
    """Run tasks until the parent closes the pipe."""
    to_parent = _ParentPipe(os.fdopen(os.dup(1), "wb"))
    os.dup2(2, 1)  # a library that prints must not corrupt the messages
    logger = logging.getLogger("recon")
    logger.addHandler(QueueHandler(to_parent))  # type: ignore[arg-type]  # it only ever puts
    logger.propagate = False  # the parent writes the log
    if os.name == "posix":  # on Windows a launcher may stand between the two
        threading.Thread(target=_exit_with_parent, args=[parent_pid], daemon=True).start()
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            pickled_task = receive(sys.stdin.buffer)
            to_parent.send(_run_task(pickled_task))


class _ParentPipe:
    """The pipe to the parent, for any thread. It is also the queue of a `QueueHandler`."""

    def __init__(self, pipe: IO[bytes]) -> None:
        self._pipe = pipe
        self._lock = threading.Lock()

    def send(self, pickled_message: bytes) -> None:
        with self._lock:
            send(pickled_message, self._pipe)

    def put_nowait(self, record: logging.LogRecord) -> None:
        self.send(pickle.dumps(record))


def _run_task(pickled_task: bytes) -> bytes:
    """Return a task's pickled result. A failure to unpickle the task or to pickle its value is its error too."""
    try:
        task: Task = pickle.loads(pickled_task)
        logging.getLogger("recon").setLevel(task.log_level)
        return pickle.dumps(TaskResult(value=task.function(*task.args, **task.kwargs)))
    except Exception as error:
        error.add_note(f"In the worker:\n{traceback.format_exc()}")
        return pickle.dumps(TaskResult(error=error))


def _exit_with_parent(parent_pid: int) -> None:
    """Watch the parent. One that is killed cannot stop its workers, and a busy one would not notice the closed pipe."""
    while os.getppid() == parent_pid:
        time.sleep(_SECONDS_BETWEEN_PARENT_CHECKS)
    os._exit(1)
