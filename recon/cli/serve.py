import gc
import logging
import signal
import socket
from pathlib import Path
from types import FrameType
from typing import Annotated

import typer
import uvicorn

from ..api import logs
from ..api.app import create_app
from ..api.service import open_store
from ..api.settings import Settings
from ..parallel.batch import open_executor

_GRACE = 20  # seconds for the requests in hand, once it is told to stop


def command(
    host: Annotated[str | None, typer.Option(help="The address to listen on. Default: 127.0.0.1.")] = None,
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="Default: 8000.")] = None,
    data: Annotated[Path | None, typer.Option(help="The folder for all that is stored. Default: the user's.")] = None,
    allow_open: Annotated[bool, typer.Option("--allow-open", help="Let other machines in without a token.")] = False,
) -> None:
    settings = Settings.from_environment(host=host, port=port, data=data, allow_open=allow_open or None)
    app = create_app(settings)
    # Tried here, so that what will not do is refused in plain words.
    open_store(settings).close()
    if settings.scheduler:
        with open_executor(settings.scheduler):
            pass
    logs.configure(settings)

    class Server(uvicorn.Server):
        async def startup(self, sockets: list[socket.socket] | None = None) -> None:
            await super().startup(sockets)
            if self.started:
                gc.freeze()  # or every large request would have the collector go through all that is imported
                address, number = self.servers[0].sockets[0].getsockname()[:2]
                url = f"http://{f'[{address}]' if ':' in address else address}:{number}"
                logging.getLogger("recon").info("Serving at %s", url, extra={"fields": {"data": str(settings.data)}})

        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            """Ends the event streams, which would otherwise hold it up, and leaves the exit status 0."""
            # Only a second Ctrl-C cuts it short: SIGTERM often comes twice, to the process and to its group.
            self.force_exit, self.should_exit = self.should_exit and sig == signal.SIGINT, True
            if service := getattr(app.state, "service", None):
                service.stopping.set()

    config = uvicorn.Config(
        app, settings.host, settings.port, log_config=None, access_log=False, timeout_graceful_shutdown=_GRACE
    )
    server = Server(config)
    try:
        server.run()
    except SystemExit:  # uvicorn has logged why, and has statuses of its own
        raise typer.Exit(1) from None
    raise typer.Exit(not server.started)
