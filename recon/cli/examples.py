from pathlib import Path
from typing import Annotated

import typer

from ..errors import InputError, did_you_mean
from ..flowsheets import BUILT_IN


def command(
    name: Annotated[str | None, typer.Argument(help="The example to write. Without it, they are listed.")] = None,
    out: Annotated[Path, typer.Option(help="The folder to write to.")] = Path(),
) -> None:
    if name is None:
        print("\n".join(f"{key:<16}{example.summary}" for key, example in BUILT_IN.items()))
        return
    if name not in BUILT_IN:
        raise InputError(f"There is no example '{name}'.{did_you_mean(name, BUILT_IN)} `recon examples` lists them.")
    example, flowsheet, history = BUILT_IN[name], out / f"{name}.yaml", out / f"{name}_simulated.csv"
    if taken := [path for path in (flowsheet, history) if path.exists()]:
        raise InputError(f"{taken[0]} exists already. Move it, or choose another folder with --out.")
    out.mkdir(parents=True, exist_ok=True)
    example.flowsheet().save(flowsheet)
    print(flowsheet)
    if example.simulated_history:
        example.simulated_history().readings.to_csv(history)
        print(history)
