from json import dumps
from typing import Annotated

import typer

from ..loading import load
from .shared import FlowsheetName


def command(
    flowsheet: FlowsheetName,
    closed: Annotated[
        list[str] | None, typer.Option(help="A temporary stream to take as closed. May be repeated.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print it as JSON.")] = False,
) -> None:
    check = load(flowsheet).check(open=dict.fromkeys(closed or (), False))
    print(dumps(check.to_dict()) if json else check.in_full())
