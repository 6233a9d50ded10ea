"""Chooses a few operating points that stand for a run's many spans.

Spans that are inconsistent or failed are left out. If more than six remain, these are chosen:

1. The spans with the lowest and the highest load, which is the sum of all flows.
2. One span of each *line-up*, or set of closed streams, that is not yet covered. The commonest go first.
3. Until there are six, the span that is furthest from the nearest one chosen so far.

The distance between two spans is the sum of the squared differences of their values, each over the largest size
that its variable has. Step 2 also takes the furthest span of its line-up.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats, Indices
from ..errors import InputError
from ..model import files
from ..model.kinds.tank import AT_A_SPAN_END
from ..records import UNUSABLE
from ..results.many import Results
from ..results.simulation import Simulation
from ..results.single import Result
from ..results.text import counted

# Each point adds to the time of every evaluation of a design, so there are few. Only line-ups may raise their
# number beyond the usual one, since a closed stream changes what is observable.
_USUAL_POINTS = 6
_MAX_POINTS = 12


class PointSelection(NamedTuple):
    """The operating points that were chosen from a run."""

    points: list[dict[str, Any]]  # each as the `points` of a study file hold it
    warnings: list[str]  # on the spans that were left out


class _RunTables(NamedTuple):
    """What is needed of a run's results. Each table has one row for each span."""

    spans: pd.DataFrame  # indexed by id, with `start`, `end` and `status`
    values: pd.DataFrame  # a column for each variable
    sigmas: pd.DataFrame  # a column for each variable
    uom: dict[str, str]  # by variable


def select_points(source: Results | Path) -> PointSelection:
    """Choose the spans of a run at which a design study checks its targets.

    Parameters
    ----------
    source : Results or Path
        The results of a run, or the results.json that holds them.

    Returns
    -------
    PointSelection
        The points, in the order of their spans.

    Raises
    ------
    InputError
        If the file holds no results, or if no span is usable.
    """
    run = _read_tables(source) if isinstance(source, Path) else _tables_of(source)
    span_count = len(run.spans)
    chosen = np.flatnonzero(~run.spans["status"].isin(UNUSABLE))
    if not len(chosen):
        why = "every span is inconsistent or failed" if span_count else "there are no spans"
        raise InputError(f"points: {why}, so there is no operating point. Mend the run first, or give a `point`.")

    warnings = []
    unusable_count = span_count - len(chosen)
    if unusable_count:
        spans = counted(span_count, "span")
        warnings.append(f"points: {unusable_count:,} of {spans} left out, as inconsistent or failed.")
    if len(chosen) > _USUAL_POINTS:
        chosen = _thin_out(run, chosen, warnings)
    return PointSelection(points=[_as_point(run, span) for span in chosen.tolist()], warnings=warnings)


def uom_by_variable(state: Result | Simulation) -> dict[str, str]:
    """Return the unit of measure of each variable of `state` that has one."""
    return {str(name): uom for name, uom in state.variables["uom"].dropna().items()}


def _tables_of(results: Results) -> _RunTables:
    """Take the tables from results that are in memory."""
    uom = uom_by_variable(results[0]) if len(results) else {}
    return _RunTables(spans=results.spans, values=results.values, sigmas=results.sigmas, uom=uom)


def _read_tables(path: Path) -> _RunTables:
    """Read the tables from a results.json."""
    content = files.load(path)
    try:
        spans = pd.DataFrame(content["results"], columns=["id", "start", "end", "status"]).set_index("id")
        values = []
        sigmas = []
        uom = {}
        for span in content["results"]:
            variables = span["variables"].items()
            values.append({name: variable["value"] for name, variable in variables})
            sigmas.append({name: variable["sigma"] for name, variable in variables})
            uom.update({name: variable["uom"] for name, variable in variables if variable["uom"]})
        return _RunTables(
            spans=spans, values=pd.DataFrame(values, dtype=float), sigmas=pd.DataFrame(sigmas, dtype=float), uom=uom
        )
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError(f"points: {path} holds no results. Give the results.json that `recon run` wrote.") from None


def _as_point(run: _RunTables, span: int) -> dict[str, Any]:
    """Write the span at this position as an operating point of a study."""
    times = run.spans[["start", "end"]].iloc[span].dropna()
    values = run.values.iloc[span].dropna().to_dict()
    return {"id": run.spans.index[span], **times, "values": values, "uom": run.uom}


def _thin_out(run: _RunTables, usable: Indices, warnings: list[str]) -> Indices:
    """Return the positions of a few of the `usable` spans, and say so in `warnings`."""
    is_flow = run.values.columns.str.endswith(".flow")
    is_exactly_zero = ((run.values == 0) & (run.sigmas == 0)).to_numpy()
    is_closed = is_exactly_zero[usable][:, is_flow]  # (usable spans, streams)
    line_ups, _ = pd.factorize(pd.Series([row.tobytes() for row in is_closed]))

    # What is never estimated, and what holds only at a span's ends, does not describe how the plant runs.
    never_estimated = (run.sigmas.fillna(0) == 0).all().to_numpy()
    compared = ~never_estimated & ~run.values.columns.str.contains(AT_A_SPAN_END)
    chosen = _cover_range(run.values.to_numpy()[usable][:, compared], is_flow[compared], line_ups)

    covered = "their range"
    line_up_count = line_ups.max() + 1
    if line_up_count > 1:
        covered += f" and {len(set(line_ups[chosen]))} of their {line_up_count:,} line-ups"
    warnings.append(
        f"points: {len(chosen)} of {len(usable):,} usable spans were chosen to cover {covered}. "
        "The targets are checked at these alone."
    )
    return usable[chosen]


def _cover_range(values: Floats, is_flow: Flags, line_ups: Indices) -> list[int]:
    """Choose spans by the steps at the top of this module.

    Parameters
    ----------
    values : ndarray of shape (spans, variables)
        NaN where a variable is unobservable.
    is_flow : ndarray of bool of shape (variables,)
        The variables that make up the load. If there are none, all do.
    line_ups : ndarray of int of shape (spans,)
        The number of each span's line-up.

    Returns
    -------
    list of int
        The positions of the chosen spans, in rising order.
    """
    table = pd.DataFrame(values)
    # A span that has fewer values than others of its line-up may be impossible to complete.
    value_counts = table.count(axis=1)
    table = table[value_counts == value_counts.groupby(line_ups).transform("max")]

    flows = table.loc[:, is_flow] if is_flow.any() else table
    load = flows.abs().sum(axis=1)
    chosen: list[Any] = [load.idxmin(), load.idxmax()]

    # Scaled by size and not by range, so that the noise of a constant variable does not count.
    scaled = (table / table.abs().max()).fillna(0.0)
    commonest_first = pd.Series(line_ups).value_counts().index
    for line_up in commonest_first[:_MAX_POINTS]:
        if line_up not in line_ups[chosen] and len(chosen) < _MAX_POINTS:
            in_line_up = line_ups[table.index] == line_up
            chosen.append(_distance_to_nearest(scaled, chosen)[in_line_up].idxmax())
    while len(chosen) < _USUAL_POINTS:
        chosen.append(_distance_to_nearest(scaled, chosen).idxmax())
    return sorted(set(chosen))


def _distance_to_nearest(scaled: pd.DataFrame, chosen: list[int]) -> "pd.Series[float]":
    """Return each span's squared distance to the nearest of the `chosen` spans."""
    distances = [((scaled - scaled.loc[span]) ** 2).sum(axis=1) for span in chosen]
    return pd.concat(distances, axis=1).min(axis=1)
