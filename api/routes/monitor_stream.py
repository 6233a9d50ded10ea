"""/monitors/{name}/stream: a monitor's events as they happen, as server-sent events."""

import asyncio
import time
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Header, Query, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from sqlalchemy.exc import SQLAlchemyError

from ..http.problems import problem_responses
from ..monitors.latest import latest_event_id
from ..service import Service, TheService
from ..store import monitors
from ..store.errors import NotFound, Unavailable
from ..store.monitors import EventQuery, StoredEvent
from ..store.paging import MAX_ROW_NUMBER, ItemPage

router = APIRouter(prefix="/monitors", tags=["monitors"], responses=problem_responses(404))

_MAX_FOLLOWERS = 200  # open streams, each of which polls the store
_POLL_SECONDS = 0.25  # the most by which a follower is behind
_EVENTS_PER_POLL = 50  # a step's event may be large
_KEEP_ALIVE_SECONDS = 15.0  # proxies close a connection that is silent for long, often after 30 or 60 seconds
_KEEP_ALIVE_MESSAGE = b":\n\n"  # a comment, which clients ignore
_RECONNECT_MILLISECONDS = 1000  # how long a client is told to wait before it connects again
# A stream ends by itself, so that a forgotten client does not keep its place for good.
_DEFAULT_STREAM_SECONDS = 3600
_MAX_STREAM_SECONDS = 86400

_HEADERS = {
    "Cache-Control": "no-cache",
    "X-Accel-Buffering": "no",  # stops nginx from holding events back
}


@router.get("/{name}/stream", response_class=StreamingResponse, responses={200: {"content": {"text/event-stream": {}}}})
def stream_events(
    request: Request,
    service: TheService,
    name: str,
    after: Annotated[int | None, Query(ge=0, le=MAX_ROW_NUMBER, description="An event's id; 0 for all.")] = None,
    seconds: Annotated[
        float, Query(ge=0, le=_MAX_STREAM_SECONDS, description="How long the stream stays open.")
    ] = _DEFAULT_STREAM_SECONDS,
    last_event_id: Annotated[int | None, Header(ge=0, le=MAX_ROW_NUMBER)] = None,
) -> StreamingResponse:
    """Stream the events after `Last-Event-ID` or `after`, or else the new ones.

    Each `data` is an item of the monitor's `/events`.
    """
    latest_id = latest_event_id(service.store, name)  # also refuses an unknown monitor before the stream begins
    if service.followers >= _MAX_FOLLOWERS:
        raise Unavailable(f"{_MAX_FOLLOWERS} streams are open. Try again later, or poll the events.")

    if last_event_id is not None:  # a browser that connects again sends it, with the `after` of its first request
        after = last_event_id
    elif after is None:
        after = latest_id
    messages = _follow(request, service, name, after, seconds)
    return StreamingResponse(messages, headers=_HEADERS, media_type="text/event-stream")


async def _follow(request: Request, service: Service, name: str, after: int, seconds: float) -> AsyncIterator[bytes]:
    """Yield the messages of a stream. They come from the store, so a slow follower holds up and misses nothing."""
    opened = time.monotonic()
    last_sent = opened
    service.followers += 1
    try:
        yield b"retry: %d\nid: %d\n\n" % (_RECONNECT_MILLISECONDS, after)
        while not service.stopping.is_set() and not await request.is_disconnected():
            try:
                page = await _events_after(service, name, after)
            except NotFound:  # the monitor has been deleted
                return

            if page.items:
                after = page.items[-1].id
                last_sent = time.monotonic()
                yield b"".join(_message_of(event) for event in page.items)
            elif time.monotonic() - last_sent > _KEEP_ALIVE_SECONDS:
                last_sent = time.monotonic()
                yield _KEEP_ALIVE_MESSAGE

            is_caught_up = page.next is None
            if is_caught_up:
                if time.monotonic() - opened >= seconds:
                    return
                await asyncio.sleep(_POLL_SECONDS)
    finally:
        service.followers -= 1


async def _events_after(service: Service, name: str, after: int) -> ItemPage[StoredEvent]:
    """Return the next few events after an id, or none while the store is down."""
    query = EventQuery.model_validate({"order": "oldest", "cursor": after, "limit": _EVENTS_PER_POLL})
    try:
        return await run_in_threadpool(monitors.list_events, service.store, name, query)
    except SQLAlchemyError:
        # The stream stays open. A browser that connected again, and got a 503, would give up for good.
        return ItemPage([], next=None)


def _message_of(event: StoredEvent) -> bytes:
    return b"id: %d\nevent: %b\ndata: %b\n\n" % (event.id, event.kind.encode(), event.json)
