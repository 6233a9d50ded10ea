"""Who may call the service, and how much they may send."""

import asyncio
import hashlib
import secrets
from collections.abc import AsyncIterator
from typing import Annotated, Any, Literal

from fastapi import Depends, HTTPException, Request
from fastapi.concurrency import run_in_threadpool
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import SecretStr
from starlette.requests import ClientDisconnect

from recon.errors import InputError
from recon.model.files import parse_json

from ..limits import require, require_modest_json
from ..settings import Settings

Access = Literal["full", "read"]
_SHORT = 32_000  # bytes that are parsed sooner than they are handed to a thread
_SILENCE = 60.0  # seconds that a sender may pause
_BEARER = HTTPBearer(auto_error=False, description="Needed only if the service has a RECON_TOKEN.")


async def require_token(
    request: Request, given: Annotated[HTTPAuthorizationCredentials | None, Depends(_BEARER)]
) -> Access:
    settings: Settings = request.app.state.settings
    offered = given.credentials.encode("latin-1") if given else b""
    full, read = _matches(offered, settings.token), _matches(offered, settings.read_token)
    if full or not settings.token:
        return "full"
    if not read:
        detail = "This service wants a token. Send the header `Authorization: Bearer <token>`."
        raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
    if request.method not in ("GET", "HEAD"):
        raise HTTPException(403, "This token may only read. Send the service's full token.")
    return "read"


Granted = Annotated[Access, Depends(require_token)]


def _matches(offered: bytes, token: SecretStr | None) -> bool:
    """Digests are compared, so that the time taken does not tell even the token's length."""
    wanted = token.get_secret_value().encode(errors="surrogateescape") if token else b""
    return secrets.compare_digest(hashlib.sha256(offered).digest(), hashlib.sha256(wanted).digest()) and bool(wanted)


async def turn(request: Request) -> AsyncIterator[None]:
    async with request.app.state.service.request_queue.slot():
        yield


async def pieces(request: Request, setting: str) -> AsyncIterator[bytes]:
    """The body as it arrives, up to the size that a setting allows."""

    def check(size: int) -> None:
        require(size, setting, request.app.state.settings, "The body's bytes number", "Send less at a time")

    declared, size, stream = request.headers.get("content-length", ""), 0, request.stream()
    check(int(declared[:30]) if declared.isdecimal() else 0)
    while True:
        try:
            async with asyncio.timeout(_SILENCE):
                piece = await anext(stream, b"")
        except (TimeoutError, ClientDisconnect):
            raise HTTPException(408, "The body stopped arriving. Send it again.") from None
        if not piece:
            return
        check(size := size + len(piece))
        yield piece


async def raw_body(request: Request, _: Annotated[None, Depends(turn)]) -> bytes:
    body = b"".join([piece async for piece in pieces(request, "max_body_bytes")])
    if len(body) > request.app.state.settings.max_values:  # no shorter one can hold so many
        await run_in_threadpool(require_modest_json, body, request.app.state.settings)
    return body


async def json_body(body: Annotated[bytes, Depends(raw_body)]) -> Any:
    return parsed(body) if len(body) < _SHORT else await run_in_threadpool(parsed, body)


def parsed(body: bytes) -> Any:
    """Read here and not by FastAPI, so that a repeated key is an error and the messages are the library's."""
    try:
        return parse_json(body.decode("utf-8-sig"))
    except UnicodeDecodeError:
        raise HTTPException(400, "The request body is not UTF-8. Encode it so.") from None
    except InputError as error:
        raise HTTPException(400, f"The request body: {error}") from None
