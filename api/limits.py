"""Refuses what is too large, from a count that is made before the work or the memory is spent.

Each refusal of a size is a 413.
"""

import time
from collections.abc import Mapping
from typing import Any

import anyio.from_thread
from fastapi import HTTPException, Request

from recon import Flowsheet
from recon.errors import InputError
from recon.flowsheet import plant_of
from recon.progress import Progress

from .settings import Settings

YAML_COST = 32  # YAML's parser takes so many times longer than JSON's, and so a byte of it counts as so many
_MAX_CORRELATED_SENSORS = 5_000  # their matrix is dense, and at this size takes 200 MB


def require_within_limit(count: int, setting: str, settings: Settings, what: str, remedy: str) -> None:
    """Refuse a count that is over a setting, with a message that names the setting.

    Parameters
    ----------
    count : int
        What was counted.
    setting : str
        The name of the field of Settings that bounds it.
    settings : Settings
        The service's settings.
    what : str
        The start of the message, which "over 1,000" follows.
    remedy : str
        What the caller can do, with no full stop.

    Raises
    ------
    HTTPException
        If the count is over the limit.
    """
    limit = getattr(settings, setting)
    if count > limit:
        raise HTTPException(413, f"{what} over {limit:,}. {remedy}, or raise RECON_{setting.upper()}.")


def check_json_size(body: bytes, settings: Settings) -> None:
    """Refuse JSON with too many values, before it is parsed. Parsed, a value takes up to thirty times its text."""
    count = body.count(b",") + body.count(b"[") + body.count(b"{")  # one of these stands before each value
    require_within_limit(count, "max_values", settings, "The number of values in the body is", "Send less at a time")


def check_reply_size(flowsheet: Flowsheet, span_count: int, settings: Settings) -> None:
    """Refuse a request whose reply would hold too many results."""
    plant = plant_of(flowsheet)
    count = span_count * (len(plant.quantities) + len(plant.instruments.tags) + len(plant.kpis))
    what = "spans: the results in the reply would number"
    require_within_limit(count, "max_values", settings, what, "Send fewer at a time")


def check_flowsheet_size(document: Any, settings: Settings) -> None:
    """Refuse a document that describes too large a plant, before that is built.

    Components multiply the streams, and units multiply their kinds. So a short document can describe a huge plant.

    Parameters
    ----------
    document : Any
        The document. It has not been checked yet, so any part of it may have any type.
    settings : Settings
        The service's settings.

    Raises
    ------
    HTTPException
        If it has too many variables or equations, or too many correlated sensors.
    """
    units_by_name = _entries(document, "units")
    units = list(units_by_name.values()) if isinstance(units_by_name, Mapping) else []
    count = _count_stream_variables(document, units) + _count_declared(document) + _count_in_kinds(document, units)
    require_within_limit(count, "max_variables", settings, "flowsheet: its variables or equations number", "Split it")

    if _count_correlated_sensors(document) > _MAX_CORRELATED_SENSORS:
        raise HTTPException(413, f"correlations: they link over {_MAX_CORRELATED_SENSORS:,} sensors. Drop the weakest.")


def _entries(part: Any, key: str) -> Mapping[Any, Any] | list[Any]:
    """Return what a part of an unchecked document has under a key, as a collection. A lone value is one entry."""
    value = part.get(key) if isinstance(part, Mapping) else None
    if value is None:
        return []
    if isinstance(value, Mapping | list):
        return value
    return [value]


def _count_stream_variables(document: Any, units: list[Any]) -> int:
    """Count a flow, and a fraction of each component, for each stream. One that is also declared counts twice."""
    connected: set[str] = set()
    for unit in units:
        for side in ("inlets", "outlets"):
            connected.update(str(name) for name in _entries(unit, side))
    stream_count = len(connected) + len(_entries(document, "streams"))
    return stream_count * (1 + len(_entries(document, "components")))


def _count_declared(part: Any) -> int:
    """Count the variables, equations or KPIs that a document or a kind declares, whichever are the most."""
    return max(len(_entries(part, key)) for key in ("variables", "equations", "kpis"))


def _count_in_kinds(document: Any, units: list[Any]) -> int:
    """Count what the document's own kinds declare, once for each unit of the kind."""
    kinds = _entries(document, "kinds")
    if not isinstance(kinds, Mapping):
        return 0
    count = 0
    for unit in units:
        kind = unit.get("kind") if isinstance(unit, Mapping) else None
        if isinstance(kind, str):
            count += _count_declared(kinds.get(kind))
    return count


def _count_correlated_sensors(document: Any) -> int:
    """Count the sensors in the document's correlations, each of which is two tags and a coefficient."""
    tags: set[str] = set()
    for correlation in _entries(document, "correlations"):
        if isinstance(correlation, list):
            tags.update(str(tag) for tag in correlation[:2])
    return len(tags)


def make_abort_check(request: Request, settings: Settings) -> Progress:
    """Make a progress callback that ends a reconciliation which takes too long, or which nobody is waiting for.

    Parameters
    ----------
    request : Request
        The request whose spans are reconciled. Its time limit starts now.
    settings : Settings
        The service's settings.

    Returns
    -------
    callable
        The callback, which raises InputError to end the work. It must be called on the route's own thread.
    """
    deadline = time.monotonic() + settings.request_time_limit

    def check(_stage: str, done: int, total: int) -> None:
        if done >= total:
            return
        if time.monotonic() > deadline:
            raise InputError(
                f"spans: only {done:,} of {total:,} were done in {settings.request_time_limit:g} s. Send fewer at a "
                "time, use POST /jobs/reconcile, or raise RECON_REQUEST_TIME_LIMIT."
            )
        if anyio.from_thread.run(request.is_disconnected):  # the server itself stops nothing
            raise InputError("The caller has gone, so the rest of the spans were dropped.")

    return check
