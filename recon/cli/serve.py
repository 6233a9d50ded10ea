from pathlib import Path
from typing import Annotated

import typer
import uvicorn

from ..api.app import create_app
from ..api.settings import Settings


def command(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535)] = 8000,
    data: Annotated[Path | None, typer.Option(help="A folder whose flowsheets/ are served by file name.")] = None,
) -> None:
    uvicorn.run(create_app(Settings.from_environment(data=data)), host=host, port=port)
