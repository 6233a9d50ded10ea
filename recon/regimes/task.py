"""The regimes of plain points, as a worker process finds them for `POST /regimes`."""

from typing import Any

import pandas as pd

from ..errors import InputError
from .find import RegimeOptions, find_regimes
from .known import UNKNOWN_REGIME

_MAX_PROBLEMS = 20  # enough to show what is wrong with the request


def run(points: pd.DataFrame, options: RegimeOptions | None) -> dict[str, Any]:
    """Find the regimes of a table's rows, and return the route's reply. A row that gets none is an InputError."""
    regimes = find_regimes(points, options)
    problems = [
        f"points[{position}]: a point {reason} has no regime. Complete or remove it."
        for position, reason in regimes.spans["reason"].items()
        if reason
    ]
    if problems:
        raise InputError(*problems[:_MAX_PROBLEMS])
    names = [regime.name for regime in regimes.known.regimes]
    number_of = {name: number for number, name in enumerate(names)} | {UNKNOWN_REGIME: -1}
    return {"labels": [number_of[name] for name in regimes.labels], "names": names} | regimes.to_dict()
