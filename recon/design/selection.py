"""A few operating points that stand for a run's many spans."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats
from ..errors import InputError
from ..model import files
from ..model.kinds.material import AT_AN_END
from ..records import UNUSABLE
from ..results.many import Results
from ..results.simulation import Simulation
from ..results.single import Result
from ..results.text import counted

_USUAL, _MOST = 6, 12  # points; each adds to the time of a search


class Selection(NamedTuple):
    points: list[dict[str, Any]]
    warnings: list[str]


def select(source: Results | Path) -> Selection:
    """From results, or from the results.json that holds them."""
    if isinstance(source, Path):
        spans, values, sigmas, uom = _saved(source)
    else:
        spans, values, sigmas, uom = (
            source.spans,
            source.values,
            source.sigmas,
            uom_of(source[0]) if len(source) else {},
        )
    usable = np.flatnonzero(~spans["status"].isin(UNUSABLE))
    if not len(usable):
        why = "every span is inconsistent or failed" if len(spans) else "there are no spans"
        raise InputError(f"points: {why}, so there is no operating point. Mend the run first, or give a `point`.")
    warnings = []
    if left := len(spans) - len(usable):
        warnings.append(f"points: {left:,} of {counted(len(spans), 'span')} left out, as inconsistent or failed.")
    if len(usable) > _USUAL:
        flows = values.columns.str.endswith(".flow")
        closed = ((values == 0) & (sigmas == 0)).to_numpy()[usable][:, flows]
        line_up = pd.factorize(pd.Series([row.tobytes() for row in closed]))[0]
        running = ~(sigmas.fillna(0) == 0).all().to_numpy() & ~values.columns.str.contains(AT_AN_END)
        chosen = _spread(values.to_numpy()[usable][:, running], flows[running], line_up)
        count, covered = line_up.max() + 1, len(set(line_up[chosen]))
        line_ups = f" and {covered} of their {count:,} line-ups" * bool(count > 1)
        warnings.append(
            f"points: {len(chosen)} of {len(usable):,} usable spans were chosen to cover their range{line_ups}. "
            "The targets are checked at these alone."
        )
        usable = usable[chosen]
    points = [
        {
            "id": spans.index[at],
            **spans[["start", "end"]].iloc[at].dropna(),
            "values": values.iloc[at].dropna().to_dict(),
            "uom": uom,
        }
        for at in usable.tolist()
    ]
    return Selection(points, warnings)


def uom_of(point: Result | Simulation) -> dict[str, str]:
    return {str(name): uom for name, uom in point.variables["uom"].dropna().items()}


def _spread(values: Floats, flows: Flags, line_up: Any) -> list[int]:
    """The lowest and highest load, each line-up from the commonest on, and then whatever is least like those."""
    table = pd.DataFrame(values)
    known = table.count(axis=1)
    table = table[known == known.groupby(line_up).transform("max")]  # a span that lacks values may not be completed
    load = (table.loc[:, flows] if flows.any() else table).abs().sum(axis=1)
    # By size and not by range, so that the noise of a constant variable does not count.
    scaled = (table / table.abs().max()).fillna(0.0)
    chosen: list[Any] = [load.idxmin(), load.idxmax()]

    def apart() -> Any:
        return pd.concat([((scaled - scaled.loc[at]) ** 2).sum(axis=1) for at in chosen], axis=1).min(axis=1)

    for own in pd.Series(line_up).value_counts().index[:_MOST]:
        if own not in line_up[chosen] and len(chosen) < _MOST:
            chosen.append(apart()[line_up[table.index] == own].idxmax())
    for _ in range(_USUAL - len(chosen)):
        chosen.append(apart().idxmax())
    return sorted(set(chosen))


def _saved(path: Path) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame, dict[str, str]]:
    content = files.load(path)
    try:
        spans = pd.DataFrame(content["results"], columns=["id", "start", "end", "status"]).set_index("id")
        values, sigmas = (
            pd.DataFrame(
                [{n: v[key] for n, v in span["variables"].items()} for span in content["results"]], dtype=float
            )
            for key in ("value", "sigma")
        )
        uom = {name: v["uom"] for span in content["results"] for name, v in span["variables"].items() if v["uom"]}
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError(f"points: {path} holds no results. Give the results.json that `recon run` wrote.") from None
    return spans, values, sigmas, uom
