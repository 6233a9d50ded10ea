"""`recon serve`."""

import gc
import logging
import signal
import socket
from pathlib import Path
from types import FrameType
from typing import Annotated

import typer
import uvicorn
from fastapi import FastAPI

from ..api import logs
from ..api.app import create_app
from ..api.service import open_store
from ..api.settings import Settings
from ..parallel.executors import open_executor

_SHUTDOWN_SECONDS = 20  # for the requests in hand, once the service is told to stop


def command(
    host: Annotated[str | None, typer.Option(help="The address to listen on. Default: 127.0.0.1.")] = None,
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="Default: 8000.")] = None,
    data: Annotated[Path | None, typer.Option(help="The folder for all that is stored. Default: the user's.")] = None,
    allow_open: Annotated[bool, typer.Option("--allow-open", help="Let other machines in without a token.")] = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log the solver's work too.")] = False,
) -> None:
    """Run the HTTP service until it is told to stop."""
    settings = Settings.from_environment(
        host=host,
        port=port,
        data=data,
        allow_open=allow_open or None,
        log_level="debug" if verbose else None,
    )
    app = create_app(settings)
    # Both are tried here, so that what will not do is refused in plain words.
    open_store(settings).close()
    if settings.scheduler:
        with open_executor(settings.scheduler):
            pass
    logs.configure(settings)

    server = _Server(app, settings)
    try:
        server.run()
    except SystemExit:  # uvicorn has logged why, and has statuses of its own
        raise typer.Exit(1) from None
    raise typer.Exit(0 if server.started else 1)


class _Server(uvicorn.Server):
    """Says where it listens, and stops cleanly."""

    def __init__(self, app: FastAPI, settings: Settings) -> None:
        config = uvicorn.Config(
            app,
            settings.host,
            settings.port,
            log_config=None,
            access_log=False,
            timeout_graceful_shutdown=_SHUTDOWN_SECONDS,
        )
        super().__init__(config)
        self._app = app
        self._settings = settings

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        if not self.started:
            return
        gc.freeze()  # or every large request would have the collector go through all that is imported
        host, port, *_ = self.servers[0].sockets[0].getsockname()
        if ":" in host:  # IPv6
            host = f"[{host}]"
        fields = {"data": str(self._settings.data)}
        logging.getLogger("recon").info("Serving at %s", f"http://{host}:{port}", extra={"fields": fields})

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        """End the event streams, which would otherwise hold the service up, and leave the exit status 0."""
        # Only a second Ctrl-C cuts it short: SIGTERM often comes twice, to the process and to its group.
        self.force_exit = self.should_exit and sig == signal.SIGINT
        self.should_exit = True
        service = getattr(self._app.state, "service", None)
        if service:
            service.stopping.set()
