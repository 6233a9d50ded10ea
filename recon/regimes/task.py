"""The regimes of plain points, as a worker process finds them for `POST /regimes`."""

from typing import Any

import pandas as pd

from ..errors import InputError
from .find import RegimeOptions, find_regimes
from .known import UNLIKE


def run(points: pd.DataFrame, options: RegimeOptions | None) -> dict[str, Any]:
    found = find_regimes(points, options)
    if lost := list(found.spans["reason"].loc[lambda reason: reason != ""].items()):
        raise InputError(
            *(f"points[{at}]: a point {why} has no regime. Complete or remove it." for at, why in lost[:20])
        )
    names = [regime.name for regime in found.known.regimes]
    number = {name: at for at, name in enumerate(names)} | {UNLIKE: -1}
    return {"labels": [number[name] for name in found.labels], "names": names} | found.to_dict()
