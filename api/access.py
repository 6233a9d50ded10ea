"""Who may call the service, and how much they may send."""

import secrets
from typing import Annotated, Any

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from recon.errors import InputError
from recon.model.files import parse_json

from .settings import Settings

_BEARER = HTTPBearer(auto_error=False, description="Needed only if the service has a RECON_TOKEN.")


async def require_token(
    request: Request, given: Annotated[HTTPAuthorizationCredentials | None, Depends(_BEARER)]
) -> None:
    settings: Settings = request.app.state.settings
    offered = given.credentials.encode("latin-1") if given else b""
    if settings.token and not secrets.compare_digest(offered, settings.token.get_secret_value().encode()):
        detail = "This service wants a token. Send the header `Authorization: Bearer <token>`."
        raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})


async def raw_body(request: Request) -> bytes:
    limit, body = request.app.state.settings.max_body_bytes, bytearray()
    async for piece in request.stream():
        body += piece
        if len(body) > limit:
            raise HTTPException(
                413, f"The body is over {limit:,} bytes. Send less at a time, or raise RECON_MAX_BODY_BYTES."
            )
    return bytes(body)


def json_body(body: Annotated[bytes, Depends(raw_body)]) -> Any:
    """Read here and not by FastAPI, so that a repeated key is an error and the messages are the library's."""
    try:
        return parse_json(body.decode("utf-8-sig"))
    except UnicodeDecodeError:
        raise HTTPException(400, "The request body is not UTF-8. Encode it so.") from None
    except InputError as error:
        raise HTTPException(400, f"The request body: {error}") from None
