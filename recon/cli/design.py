import sys
from pathlib import Path
from typing import Annotated

import orjson
import typer

from ..design.study import DesignOptions, DesignStudy
from ..errors import InputError
from .shared import FlowsheetName, flags_from_schemas, given, load_quietly, stages


@flags_from_schemas
def command(
    flowsheet: FlowsheetName,
    study: Annotated[Path, typer.Argument(help="A .json or .yaml file: operating points, candidates and targets.")],
    points: Annotated[
        Path | None, typer.Option(help="A run's results.json, whose spans replace the study's operating points.")
    ] = None,
    budget: Annotated[float | None, typer.Option(help="The most to spend. Precision is then the objective.")] = None,
    save: Annotated[Path | None, typer.Option(help="A new .json or .yaml file for the redesigned flowsheet.")] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the reply of POST /design.")] = False,
    *,
    options: DesignOptions,
) -> None:
    from ..design.redesign import design_sensors

    keys = given(budget=budget) | ({"point": None, "points": points} if points else {})
    asked = DesignStudy.load(study, **keys, **options.model_dump(exclude_unset=True))
    plant = load_quietly(flowsheet)
    if save:  # before the long part
        plant.to_document()
        if save.exists() or not save.parent.is_dir() or save.suffix.lower() not in (".json", ".yaml", ".yml"):
            raise InputError(
                f"--save {save}: name a .json or .yaml file that does not exist yet, in a folder that does."
            )
    with stages() as progress:
        design = design_sensors(plant, asked, progress=progress)
    print(orjson.dumps(design.to_dict()).decode() if json else design.in_full())
    if save and design.feasible:
        design.save(save)
    if save:
        print(f"Wrote {save}" if design.feasible else f"There is no design to write to {save}.", file=sys.stderr)
