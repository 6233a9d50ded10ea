"""Compiles inner loops to machine code, with numba.

A kernel is compiled at its first call, and is then cached on disk. Three things follow for whoever changes one:

- The cache notices changes to the kernel's own file only. A kernel and all that it calls must share a file.
- A kernel is compiled again for each new type or memory layout of its arguments. Pass C-contiguous arrays.
- The cache holds the classes of a kernel's arguments by name, and outlives an upgrade. If you rename or move such a
  class, rename the kernel too. Otherwise an old cache raises an AttributeError until its `.nbi` file is deleted.

To step through kernels as plain Python, set the environment variable `NUMBA_DISABLE_JIT=1`.
"""

import sys
from collections.abc import Callable
from typing import TypeVar, cast

import numba
from numba.core import event

Kernel = TypeVar("Kernel", bound=Callable[..., object])


class _CompilationNotice(event.Listener):  # type: ignore[misc]
    """Explains the pause after an install to whoever is watching. A kernel from the cache raises no event."""

    printed = False

    def on_start(self, started: event.Event) -> None:
        """Print the notice, once, if one of this package's kernels is being compiled and stderr is a terminal."""
        if self.printed or not started.data["dispatcher"].__module__.startswith(__package__):
            return
        if sys.stderr and sys.stderr.isatty():
            self.printed = True
            print("recon: compiling its numerical kernels, once. This takes about 15 s.", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        """Do nothing. A listener must have this method."""


event.register("numba:compile", _CompilationNotice())


def kernel(function: Kernel) -> Kernel:
    """Mark a function to be compiled. In it, a division by zero gives infinity or NaN, as it does in NumPy.

    Parameters
    ----------
    function : callable
        A function in the part of Python and NumPy that numba can compile.

    Returns
    -------
    callable
        The function's compiled form, which Python code and other kernels can call.
    """
    try:
        return cast(Kernel, numba.njit(function, cache=True, error_model="numpy"))
    except RuntimeError:  # no writable folder for the cache: compile in every process
        return cast(Kernel, numba.njit(function, error_model="numpy"))


def kernel_step(function: Kernel) -> Kernel:
    """Mark a function as a step of a kernel, which is compiled into its callers so that a call costs nothing.

    numba counts the references to every array that a function is given. In a step that runs for each row, that
    counting costs almost as much as the arithmetic, so it is switched off. A step can therefore neither make nor
    return an array. A function that does must be a `kernel`.

    Parameters
    ----------
    function : callable
        A function that only kernels, and other steps, call.

    Returns
    -------
    callable
        The function's compiled form.
    """
    options = {"forceinline": True, "_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Kernel, numba.njit(function, error_model="numpy", **options))
