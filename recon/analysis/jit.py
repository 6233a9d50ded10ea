"""Compiles the inner loops to machine code."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., object])


def kernel(function: Kernel) -> Kernel:
    try:
        return cast(Kernel, numba.njit(function, cache=True, error_model="numpy"))
    except RuntimeError:  # no writable folder for the cache: compile in every process
        return cast(Kernel, numba.njit(function, error_model="numpy"))
