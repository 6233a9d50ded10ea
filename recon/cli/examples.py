"""`recon examples`."""

from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError, did_you_mean
from ..flowsheets import BUILT_IN


def command(
    name: Annotated[str | None, typer.Argument(help="The example to write. Without it, they are listed.")] = None,
    out: Annotated[Path, typer.Option(help="The folder to write to.")] = Path(),
) -> None:
    """List the built-in flowsheets, or write one with its simulated history."""
    if name is None:
        for key, example in BUILT_IN.items():
            print(f"{key:<16}{example.summary}")
        return
    if name not in BUILT_IN:
        raise InputError(f"There is no example '{name}'.{did_you_mean(name, BUILT_IN)} `recon examples` lists them.")
    example = BUILT_IN[name]
    flowsheet_file = out / f"{name}.yaml"
    history_file = out / f"{name}_simulated.csv"
    for path in (flowsheet_file, history_file):
        if path.exists():
            raise InputError(f"{path} exists already. Move it, or choose another folder with --out.")
    out.mkdir(parents=True, exist_ok=True)
    example.flowsheet().save(flowsheet_file)
    print(flowsheet_file)
    if example.simulated_history:
        example.simulated_history().readings.to_csv(history_file)
        print(history_file)
