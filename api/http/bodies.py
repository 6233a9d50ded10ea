"""Reads a request's body, within the service's limits.

The routes read their bodies through these dependencies, and not through FastAPI's own parsing. So a body is not read
until the request has a slot, a repeated key is an error, and the messages are the library's.
"""

import asyncio
from collections.abc import AsyncIterator
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect

from recon.errors import InputError
from recon.model.files import parse_json

from ..limits import check_json_size, require_within_limit
from ..settings import Settings

# A shorter body is parsed in less time than it takes to hand it to a thread. A longer one would hold up the event loop.
_PARSE_IN_THREAD_FROM_BYTES = 32_000
# A sender that pauses for longer is given up, or it would keep its slot for good.
_MAX_PAUSE_SECONDS = 60.0
# A length with so many digits is over any limit, and Python refuses to convert thousands of them.
_MAX_LENGTH_DIGITS = 30


async def hold_slot(request: Request) -> AsyncIterator[None]:
    """Wait in the service's queue of requests, and hold a slot until the request has been answered."""
    async with request.app.state.service.request_queue.slot():
        yield


async def body_chunks(request: Request, setting: str) -> AsyncIterator[bytes]:
    """Yield a request's body as it arrives.

    Parameters
    ----------
    request : Request
        The request.
    setting : str
        The name of the field of Settings that bounds the body's size.

    Yields
    ------
    bytes
        The next part of the body.

    Raises
    ------
    HTTPException
        413 as soon as the body is known to be too large, and 408 if it stops arriving.
    """

    def check_size(size: int) -> None:
        settings = request.app.state.settings
        require_within_limit(size, setting, settings, "The body's bytes number", "Send less at a time")

    declared_length = request.headers.get("content-length", "")
    if declared_length.isdecimal():
        check_size(int(declared_length[:_MAX_LENGTH_DIGITS]))

    stream = request.stream()
    received = 0
    while True:
        try:
            async with asyncio.timeout(_MAX_PAUSE_SECONDS):
                chunk = await anext(stream, b"")
        except (TimeoutError, ClientDisconnect):
            raise HTTPException(408, "The body stopped arriving. Send it again.") from None
        if not chunk:
            return
        received += len(chunk)
        check_size(received)
        yield chunk


async def raw_body(request: Request, _slot: Annotated[None, Depends(hold_slot)]) -> bytes:
    """Return a request's whole body, once the request has a slot."""
    settings: Settings = request.app.state.settings
    body = b"".join([chunk async for chunk in body_chunks(request, "max_body_bytes")])
    if len(body) > settings.max_values:  # no shorter one can hold so many
        await run_in_threadpool(check_json_size, body, settings)
    return body


# A route gets its body as bytes by taking an argument of this type.
RawBody = Annotated[bytes, Depends(raw_body)]


async def json_body(body: RawBody) -> Any:
    """Return a request's body, parsed as JSON."""
    if len(body) < _PARSE_IN_THREAD_FROM_BYTES:
        return parse_json_body(body)
    return await run_in_threadpool(parse_json_body, body)


# A route gets its body as parsed JSON, which it must still validate, by taking an argument of this type.
JsonBody = Annotated[Any, Depends(json_body)]


def parse_json_body(body: bytes) -> Any:
    """Parse a body as JSON, and refuse it with 400 if it is not that. It may start with a byte order mark."""
    try:
        return parse_json(body.decode("utf-8-sig"))
    except UnicodeDecodeError:
        raise HTTPException(400, "The request body is not UTF-8. Encode it so.") from None
    except InputError as error:
        raise HTTPException(400, f"The request body: {error}") from None
