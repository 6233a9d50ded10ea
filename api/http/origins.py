"""Keeps other sites' pages from driving the service through a visitor's browser."""

import ipaddress
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from ..settings import Settings, is_loopback
from .problems import problem


class OwnSiteOnly:
    """A page elsewhere betrays itself by its Origin, or by its Host if its name was pointed at this machine."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._settings = app, settings
        self._hosts = {_name(host) for host in settings.allowed_hosts}
        self._origins = {origin.lower().rstrip("/") for origin in settings.allowed_origins}
        self._any_host = "*" in self._hosts or not (self._hosts or is_loopback(settings.host))

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = self._refusal(scope) if scope["type"] == "http" else None
        await (problem(403, refusal) if refusal else self._app)(scope, receive, send)

    def _refusal(self, scope: Scope) -> str | None:
        headers, settings = Headers(scope=scope), self._settings
        host, origin = headers.get("host", "").lower(), headers.get("origin", "").lower()
        local, name = (scope.get("server") or [""])[0], _name(host)
        if not (settings.token or settings.allow_open) and _is_outward(local):  # not started by `recon serve`
            return "Without a token, this service answers only on loopback. Set RECON_TOKEN."
        if host and not (self._any_host or name in self._hosts or name == local or is_loopback(name)):
            return f"Host: this service does not answer to '{host[:100]}'. Add it to RECON_ALLOWED_HOSTS."
        if origin and origin.partition("://")[2] != host and origin not in self._origins:
            return f"Origin: pages from '{origin[:100]}' may not call this service. Add it to RECON_ALLOWED_ORIGINS."
        return None


def _name(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def _is_outward(address: str) -> bool:
    try:
        ipaddress.ip_address(address)
    except ValueError:
        return False
    return not is_loopback(address)
