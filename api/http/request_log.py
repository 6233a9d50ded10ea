"""The middleware that counts and logs each request, and adds the security headers to each reply."""

import logging
import time
from http import HTTPStatus

from starlette.types import ASGIApp, Message, Receive, Scope, Send

# Any other method is recorded as "other", since each distinct label of a metric is kept for good.
_KNOWN_METHODS = ("GET", "HEAD", "POST", "PUT", "DELETE")
# Programs poll these routes all day, so their successes are logged only at the level DEBUG.
_POLLED_ROUTES = ("/health", "/metrics")
# A browser must not guess a reply's type, or show it in a frame of another site.
_SECURITY_HEADERS = [(b"x-content-type-options", b"nosniff"), (b"x-frame-options", b"SAMEORIGIN")]
_MILLISECONDS_PER_SECOND = 1000

_log = logging.getLogger("recon.requests")


class RequestLogMiddleware:
    """Counts and logs each request. Headers, queries and bodies are left out, since they may hold secrets.

    Parameters
    ----------
    app : ASGIApp
        The application that answers the requests.
    """

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Pass a request on, and record it when it ends. This is the ASGI interface."""
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return

        began = time.perf_counter()
        status = HTTPStatus.INTERNAL_SERVER_ERROR.value  # what the caller gets if no reply is begun here

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), *_SECURITY_HEADERS]
            await send(message)

        try:
            await self._app(scope, receive, send_with_headers)
        finally:
            _record(scope, status, time.perf_counter() - began)


def _record(scope: Scope, status: int, seconds: float) -> None:
    """Add a finished request to the metrics and to the log."""
    route = getattr(scope.get("route"), "path", "other")
    method = scope["method"] if scope["method"] in _KNOWN_METHODS else "other"

    service = getattr(scope["app"].state, "service", None)  # there is none before the application has started
    if service is not None:
        service.metrics.count_request(method, route, status, seconds)

    client = scope.get("client")  # its address and port, if they are known
    fields = {
        "method": method,
        "route": route,
        "status": status,
        "ms": round(_MILLISECONDS_PER_SECOND * seconds, 1),
        "client": client[0] if client else None,
    }
    is_routine = route in _POLLED_ROUTES and status == HTTPStatus.OK
    _log.log(logging.DEBUG if is_routine else logging.INFO, "Request", extra={"fields": fields})
