"""Refuses what is too large, from a count made before the work or the memory is spent."""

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

MOST_CORRELATED = 5_000  # sensors; their matrix is dense


def require(count: int, setting: str, settings: Settings, what: str, remedy: str) -> None:
    if count > (limit := getattr(settings, setting)):
        raise HTTPException(413, f"{what} over {limit:,}. {remedy}, or raise RECON_{setting.upper()}.")


def require_modest_json(body: bytes, settings: Settings) -> None:
    """Parsed, a value takes up to thirty times its text."""
    count = sum(map(body.count, (b",", b"[", b"{")))
    require(count, "max_values", settings, "The number of values in the body is", "Send less at a time")


def require_modest_flowsheet(document: Any, settings: Settings) -> None:
    """Components and kinds multiply, so a short document can describe a huge plant. It is not checked yet."""

    def entries(holder: Any, key: str) -> Any:
        found = holder.get(key) if isinstance(holder, Mapping) else None
        return found if isinstance(found, Mapping | list) else [found] * (found is not None)

    def values(holder: Any, key: str) -> list[Any]:
        return list(found.values()) if isinstance(found := entries(holder, key), Mapping) else []

    units, kinds = values(document, "units"), entries(document, "kinds")
    streams = {str(name) for unit in units for side in ("inlets", "outlets") for name in entries(unit, side)}
    count = (len(streams) + len(entries(document, "streams"))) * (1 + len(entries(document, "components")))
    for unit in [document, *units]:
        kind = unit.get("kind") if isinstance(unit, Mapping) else None
        part = kinds.get(kind) if isinstance(kind, str) and isinstance(kinds, Mapping) else None
        count += max(
            len(entries(unit if unit is document else part, key)) for key in ("variables", "equations", "kpis")
        )
    require(count, "max_variables", settings, "flowsheet: its variables or equations number", "Split it")
    pairs = [pair for pair in entries(document, "correlations") if isinstance(pair, list)]
    if len({str(tag) for pair in pairs for tag in pair[:2]}) > MOST_CORRELATED:
        raise HTTPException(413, f"correlations: they link over {MOST_CORRELATED:,} sensors. Drop the weakest.")


def require_modest_reply(flowsheet: Flowsheet, spans: int, settings: Settings) -> None:
    plant = plant_of(flowsheet)
    count = spans * (len(plant.quantities) + len(plant.instruments.tags) + len(plant.kpis))
    require(count, "max_values", settings, "spans: the results in the reply would number", "Send fewer at a time")


def watch(request: Request, settings: Settings) -> Progress:
    """A progress callback that ends a batch which is taking too long, or which nobody is waiting for."""
    end = time.monotonic() + settings.request_time_limit

    def check(_: str, done: int, total: int) -> None:
        if done < total and time.monotonic() > end:
            raise InputError(
                f"spans: only {done:,} of {total:,} were done in {settings.request_time_limit:g} s. Send fewer at a "
                "time, use POST /jobs/reconcile, or raise RECON_REQUEST_TIME_LIMIT."
            )
        if done < total and anyio.from_thread.run(request.is_disconnected):  # the server itself stops nothing
            raise InputError("The caller has gone, so the rest of the spans were dropped.")

    return check
