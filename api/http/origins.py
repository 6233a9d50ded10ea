"""Keeps other sites' pages from driving the service through a visitor's browser.

A page from elsewhere shows itself by its Origin header. If its site's name has been pointed at this machine (DNS
rebinding), its Origin looks like the service's own, and it shows itself by its Host header instead.
"""

import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from ..settings import Settings, is_loopback
from .problems import problem_reply

_MAX_QUOTED_HEADER = 100  # characters of a refused header that the message repeats


class OriginCheckMiddleware:
    """Refuses with 403 a request whose Host or Origin is foreign, or that comes from the network to an open service.

    Parameters
    ----------
    app : ASGIApp
        The application that answers all other requests.
    settings : Settings
        They list the hosts and origins that are allowed.
    """

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app = app
        self._loopback_only = not (settings.token or settings.allow_open)
        self._hosts = {_host_name(host) for host in settings.allowed_hosts}
        self._origins = set(allowed_origins(settings))
        if self._hosts:
            self._any_host = "*" in self._hosts
        else:  # a service on the network cannot know all of its own names
            self._any_host = not is_loopback(settings.host)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Refuse a request, or pass it on. This is the ASGI interface."""
        refusal = self._reason_to_refuse(scope) if scope["type"] == "http" else None
        if refusal is None:
            await self._app(scope, receive, send)
        else:
            await problem_reply(403, refusal)(scope, receive, send)

    def _reason_to_refuse(self, scope: Scope) -> str | None:
        """Return the message with which to refuse a request, or None if it may pass."""
        server = scope.get("server")  # the address and port at which the request arrived, if they are known
        local_address = server[0] if server else ""
        # `recon serve` would not listen there, but the application may have been started by another server.
        if self._loopback_only and _is_network_address(local_address):
            return "Without a token, this service answers only on loopback. Set RECON_TOKEN."

        headers = Headers(scope=scope)
        host = headers.get("host", "").lower()
        if host and not self._answers_to(_host_name(host), local_address):
            quoted = host[:_MAX_QUOTED_HEADER]
            return f"Host: this service does not answer to '{quoted}'. Add it to RECON_ALLOWED_HOSTS."

        origin = headers.get("origin", "").lower()
        _, _, origin_host = origin.partition("://")
        if origin and origin_host != host and origin not in self._origins:
            quoted = origin[:_MAX_QUOTED_HEADER]
            return f"Origin: pages from '{quoted}' may not call this service. Add it to RECON_ALLOWED_ORIGINS."
        return None

    def _answers_to(self, host_name: str, local_address: str) -> bool:
        return self._any_host or host_name in self._hosts or host_name == local_address or is_loopback(host_name)


def allowed_origins(settings: Settings) -> list[str]:
    """Return the allowed origins as a browser writes them: in lower case, and with no slash at the end."""
    return [origin.lower().rstrip("/") for origin in settings.allowed_origins]


def _host_name(host: str) -> str:
    """Return the name or address in a Host header, without its port or brackets. It is empty if that is malformed."""
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def _is_network_address(address: str) -> bool:
    """Return whether this is an IP address that other machines may reach. The path of a Unix socket is not one."""
    try:
        ipaddress.ip_address(address)
    except ValueError:
        return False
    return not is_loopback(address)
