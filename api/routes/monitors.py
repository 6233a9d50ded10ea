"""/monitors."""

from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Depends, HTTPException, Query, Response
from pydantic import Field

from recon.errors import InputError, did_you_mean, listing
from recon.flowsheet import compiled_of
from recon.live.clock import length, micros
from recon.live.monitor import Monitor, tags_of
from recon.live.options import LiveOptions
from recon.parallel.batch import describe_on
from recon.schema import Schema, validate

from ..http.access import json_body
from ..http.openapi import request_body
from ..http.problems import documented
from ..http.replies import CSV, Deleted, Page, json_reply, table_reply
from ..monitors.events import Event
from ..monitors.opcua import require_nodes
from ..monitors.runner import regimes_of, restored
from ..monitors.schemas import (
    MOST_READINGS,
    Definition,
    MonitorState,
    MonitorSummary,
    Push,
    Receipt,
    Source,
    StoredReading,
)
from ..schemas import Time, require_name
from ..service import Service, TheService
from ..store import monitors, readings
from ..store.common import Conflict, now
from ..store.monitors import EventQuery
from ..store.readings import ReadingQuery

router = APIRouter(prefix="/monitors", tags=["monitors"], responses=documented(404))
Body = Annotated[Any, Depends(json_body)]

_MOST_WINDOW_NUMBERS = 1_000_000
_DEFINITION = {"pushed readings": {"flowsheet": "cooling_water", "options": {"step": "1min", "window": "20min"}}}
_PUSH = {
    "a scan and a bad reading": {
        "scans": [{"time": "2024-05-01T06:00:00Z", "readings": {"FI1": 101.9, "FI2": 64.5}}],
        "readings": [{"tag": "FI3", "time": "2024-05-01T06:00:10Z", "value": 0, "quality": "bad"}],
    }
}


class Events(Page[Event]):
    """A page of a monitor's events."""


class Before(Schema):
    until: Time = Field(description="What is older than this is deleted.")


@router.get("")
def list_monitors(service: TheService) -> Page[MonitorSummary]:
    return Page(items=[MonitorSummary(**_summary(row)) for row in monitors.listed(service.store)], next=None)


@router.put(
    "/{name}",
    responses={201: {"model": MonitorState}, **documented(400, 409, 413)},
    openapi_extra=request_body(Definition, _DEFINITION),
)
def define_monitor(service: TheService, name: str, body: Body, response: Response) -> MonitorState:
    """Make a monitor and start it, or change one. The same definition again changes nothing."""
    require_name(name)
    definition = validate(Definition, body)
    edition, options = service.library.find(definition.flowsheet), definition.options
    tags = tags_of(edition.flowsheet, definition.regimes)
    if any("\0" in tag for tag in tags):
        raise InputError("flowsheet: one of its tags holds a NUL character, which cannot be stored. Rename it.")
    if options.rows * len(tags) > _MOST_WINDOW_NUMBERS:
        raise InputError(f"options.window: tags times steps is over {_MOST_WINDOW_NUMBERS:,}. Use longer steps.")
    Monitor(edition.flowsheet, options, definition.regimes)  # checks the names in the options
    source = definition.source and _source(service, definition.source, tags)
    describe_on(service.executor, compiled_of(edition.flowsheet).pickled)  # what compiling shows is refused now
    regimes, most = definition.regimes and definition.regimes.model_dump(mode="json"), service.settings.max_monitors
    if monitors.define(service.store, name, edition, options, most, source=source, regimes=regimes):
        response.status_code = 201
    service.wake()
    return get_monitor(service, name)


@router.get("/{name}")
def get_monitor(service: TheService, name: str) -> MonitorState:
    """Its definition, its last step, and what it knows of each sensor's bias."""
    row = monitors.get(service.store, name, with_memory=True)
    monitor = restored(service, row)
    last, _ = monitors.events_of(service.store, name, EventQuery.model_validate({"kind": "step", "limit": 1}))
    latest = orjson.loads(last[0][2]) if last else None
    return MonitorState(
        **_summary(row), tags=monitor.tags, regimes=monitor.regimes, biases=monitor.biases, latest=latest
    )


@router.post("/{name}/start")
def start_monitor(service: TheService, name: str) -> MonitorState:
    monitors.set_running(service.store, name, True)
    service.wake()
    return get_monitor(service, name)


@router.post("/{name}/stop")
def stop_monitor(service: TheService, name: str) -> MonitorState:
    """It takes no more readings, and keeps all that it has."""
    monitors.set_running(service.store, name, False)
    service.wake()
    return get_monitor(service, name)


@router.delete("/{name}", status_code=204)
def delete_monitor(service: TheService, name: str) -> None:
    """With its readings, events and trends."""
    monitors.delete(service.store, name)
    service.wake()


@router.delete("/{name}/history")
def delete_monitor_history(service: TheService, name: str, asked: Annotated[Before, Query()]) -> Deleted:
    """Delete its older readings, events and trend points."""
    return Deleted(deleted=monitors.forget(service.store, name, micros(asked.until)))


@router.post("/{name}/readings", responses=documented(400, 409, 413), openapi_extra=request_body(Push, _PUSH))
def push_readings(service: TheService, name: str, body: Body) -> Receipt:
    """Store readings. If in doubt whether they arrived, send them again: none is counted twice."""
    row = monitors.get(service.store, name)
    if row.source:
        raise Conflict(f"The monitor takes its readings from '{row.source['server']}'. Push to one without a source.")
    push, tags = validate(Push, body), tags_of(service.library.by_digest(row.digest), regimes_of(row))
    if len(push.readings) + sum(len(scan.readings) for scan in push.scans) > MOST_READINGS:
        raise HTTPException(413, f"There are over {MOST_READINGS:,} readings. Send fewer at a time.")
    given, known = push.flat(), set(tags)
    batch = [reading for reading in given if reading.tag in known]
    ignored = list(dict.fromkeys(reading.tag[:200] for reading in given if reading.tag not in known))
    if ignored and not batch:
        hint = did_you_mean(ignored[0], known) or f" It reads {listing(tags, 5)}."
        raise InputError(f"The flowsheet reads none of {listing(ignored, 5)}.{hint}")
    delay = length(LiveOptions.model_validate(row.options).delay)
    ends = [min(max(reading.time for reading in batch), now()) - delay] if batch else []
    ends += [micros(push.complete_until)] if push.complete_until else []
    counts = readings.receive(service.store, row, batch, max(ends, default=None))
    service.wake()
    return Receipt(**counts.model_dump(), ignored=ignored[:100])


@router.get("/{name}/readings", response_model=Page[StoredReading], responses=CSV)
def list_readings(service: TheService, name: str, asked: Annotated[ReadingQuery, Query()]) -> Response:
    """In order of arrival, the late and the bad too."""
    items, cursor = readings.listed(service.store, name, asked)
    return table_reply({"items": items, "next": cursor}, asked.format, StoredReading.model_fields)


@router.get("/{name}/events", response_model=Events)
def list_events(service: TheService, name: str, asked: Annotated[EventQuery, Query()]) -> Response:
    events, cursor = monitors.events_of(service.store, name, asked)
    return json_reply({"items": [orjson.Fragment(content) for _, _, content in events], "next": cursor})


def _source(service: Service, source: Source, tags: list[str]) -> dict[str, Any]:
    servers = service.settings.opcua
    if source.server not in servers:
        raise InputError(
            "source.server: give the name of a server in the service's RECON_OPCUA, never an address. "
            f"It has {listing(servers) or 'none'}."
        )
    if strays := [tag for tag in source.nodes if tag not in tags]:
        raise InputError(f"source.nodes: the flowsheet reads no tag '{strays[0]}'.{did_you_mean(strays[0], tags)}")
    nodes = {tag: source.nodes.get(tag) or servers[source.server].node.replace("{tag}", tag) for tag in tags}
    require_nodes(nodes)
    return {"server": source.server, "nodes": nodes}


def _summary(row: Any) -> dict[str, Any]:
    stored = {key: getattr(row, key) for key in MonitorSummary.model_fields if key != "problems"}
    return stored | {"problems": monitors.problems(row)}
