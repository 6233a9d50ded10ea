"""Compiles the inner loops to machine code."""

import sys
from collections.abc import Callable
from typing import TypeVar, cast

import numba
from numba.core import event

Kernel = TypeVar("Kernel", bound=Callable[..., object])


class _Notice(event.Listener):  # type: ignore[misc]
    """Explains the pause after an install to whoever is watching. A kernel from the cache raises no event."""

    given = False

    def on_start(self, started: event.Event) -> None:
        if (
            not self.given
            and started.data["dispatcher"].__module__.startswith(__package__)
            and sys.stderr
            and sys.stderr.isatty()
        ):
            self.given = True
            print("recon: compiling its numerical kernels, once. This takes about 15 s.", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())


def kernel(function: Kernel) -> Kernel:
    try:
        return cast(Kernel, numba.njit(function, cache=True, error_model="numpy"))
    except RuntimeError:  # no writable folder for the cache: compile in every process
        return cast(Kernel, numba.njit(function, error_model="numpy"))
