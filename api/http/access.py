"""Who may call the service: the check of a request's token."""

import hashlib
import secrets
from typing import Annotated, Literal

from fastapi import Depends, HTTPException, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import SecretStr

from ..settings import Settings

Access = Literal["full", "read"]

_BEARER = HTTPBearer(auto_error=False, description="Needed only if the service has a RECON_TOKEN.")
_READING_METHODS = ("GET", "HEAD")


async def require_token(
    request: Request, credentials: Annotated[HTTPAuthorizationCredentials | None, Depends(_BEARER)]
) -> Access:
    """Check that a request's token allows it.

    Parameters
    ----------
    request : Request
        The request.
    credentials : HTTPAuthorizationCredentials or None
        Its bearer token, if it has one.

    Returns
    -------
    {"full", "read"}
        What the caller may do. A service with no token gives everyone full access.

    Raises
    ------
    HTTPException
        401 if the token is missing or wrong, and 403 if it may only read and the request would write.
    """
    settings: Settings = request.app.state.settings
    # The server decoded the header as Latin-1, so this gives the bytes that were sent.
    offered = credentials.credentials.encode("latin-1") if credentials else b""
    # Both are always compared, so that the time taken does not tell which one matched.
    is_full_token = _matches(offered, settings.token)
    is_read_token = _matches(offered, settings.read_token)

    if is_full_token or not settings.token:
        return "full"
    if not is_read_token:
        detail = "This service wants a token. Send the header `Authorization: Bearer <token>`."
        raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
    if request.method not in _READING_METHODS:
        raise HTTPException(403, "This token may only read. Send the service's full token.")
    return "read"


# A route learns what its caller may do by taking an argument of this type.
CallerAccess = Annotated[Access, Depends(require_token)]


def _matches(offered: bytes, token: SecretStr | None) -> bool:
    """Return whether the offered bytes are the token. Nothing matches a token that is not set."""
    expected = token.get_secret_value().encode(errors="surrogateescape") if token else b""
    # Digests are compared, so that the time taken does not tell even the token's length.
    same = secrets.compare_digest(hashlib.sha256(offered).digest(), hashlib.sha256(expected).digest())
    return same and expected != b""
