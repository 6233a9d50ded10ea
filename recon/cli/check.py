from typing import Annotated

import typer

from ..loading import load
from .shared import FlowsheetName


def command(
    flowsheet: FlowsheetName,
    closed: Annotated[
        list[str] | None, typer.Option(help="A temporary stream to take as closed. May be repeated.")
    ] = None,
) -> None:
    print(load(flowsheet).check(open=dict.fromkeys(closed or (), False)).in_full())
