"""A monitor's events as they happen, as server-sent events."""

import asyncio
import time
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Header, Query, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from sqlalchemy.exc import SQLAlchemyError

from ..http.problems import documented
from ..service import Service, TheService
from ..store import monitors
from ..store.common import LARGEST_NUMBER, Missing
from ..store.errors import Unavailable
from ..store.monitors import EventQuery

router = APIRouter(prefix="/monitors", tags=["monitors"], responses=documented(404))

_MOST_FOLLOWERS = 200
_POLL, _KEEP_ALIVE = 0.25, 15.0  # seconds


@router.get("/{name}/stream", response_class=StreamingResponse, responses={200: {"content": {"text/event-stream": {}}}})
def stream_events(
    request: Request,
    service: TheService,
    name: str,
    after: Annotated[int | None, Query(ge=0, le=LARGEST_NUMBER, description="An event's id; 0 for all.")] = None,
    seconds: Annotated[float, Query(ge=0, le=86400, description="How long the stream stays open.")] = 3600,
    last_event_id: Annotated[int | None, Header(ge=0, le=LARGEST_NUMBER)] = None,
) -> StreamingResponse:
    """The events after `Last-Event-ID` or `after`, or else the new ones. Each `data` is an item of its `/events`."""
    newest, _ = monitors.events_of(service.store, name, EventQuery.model_validate({"limit": 1}))
    if service.followers >= _MOST_FOLLOWERS:
        raise Unavailable(f"{_MOST_FOLLOWERS} streams are open. Try again later, or poll the events.")
    start = next(id for id in (last_event_id, after, newest[0][0] if newest else 0) if id is not None)
    headers = {"Cache-Control": "no-cache", "X-Accel-Buffering": "no"}  # the second stops nginx from holding it back
    return StreamingResponse(_follow(request, service, name, start, seconds), 200, headers, "text/event-stream")


async def _follow(request: Request, service: Service, name: str, after: int, seconds: float) -> AsyncIterator[bytes]:
    """From the store, so that a slow follower holds nothing up and misses nothing."""
    began = spoke = time.monotonic()
    service.followers += 1
    try:
        yield b"retry: 1000\nid: %d\n\n" % after
        while not service.stopping.is_set() and not await request.is_disconnected():
            asked = EventQuery.model_validate({"order": "oldest", "cursor": after, "limit": 50})
            try:
                events, more = await run_in_threadpool(monitors.events_of, service.store, name, asked)
            except Missing:
                return
            except SQLAlchemyError:  # a browser that came back to a 503 would give up for good, so it is kept here
                events, more = [], None
            if events or time.monotonic() - spoke > _KEEP_ALIVE:
                spoke, after = time.monotonic(), events[-1][0] if events else after
                lines = [b"id: %d\nevent: %b\ndata: %b\n\n" % (id, kind.encode(), data) for id, kind, data in events]
                yield b"".join(lines) or b":\n\n"
            if more is None:
                if time.monotonic() - began >= seconds:
                    return
                await asyncio.sleep(_POLL)
    finally:
        service.followers -= 1
