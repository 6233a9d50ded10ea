"""`recon design`."""

import sys
from pathlib import Path
from typing import Annotated

import orjson
import typer

from ..design.study import DesignOptions, DesignStudy
from ..errors import InputError
from ..progress_bar import show_progress
from .arguments import FlowsheetName, load_quietly
from .schema_flags import flags_from_schemas, given_flags
from .verbose import Verbose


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
    verbose: Verbose = False,
    *,
    options: DesignOptions,
) -> None:
    """Print the cheapest sensors that meet a study's targets."""
    from ..design.steps import design_sensors

    overrides = given_flags(budget=budget)
    if points:
        overrides |= {"point": None, "points": points}
    design_study = DesignStudy.load(study, **overrides, **options.model_dump(exclude_unset=True))
    plant = load_quietly(flowsheet)
    if save:  # what would keep it from being saved is refused before the long part
        plant.to_document()
        _require_new_flowsheet_file(save)
    with show_progress() as progress:
        design = design_sensors(plant, design_study, progress=progress)
    if json:
        print(orjson.dumps(design.to_dict()).decode())
    else:
        print(design.in_full())
    if save and design.feasible:
        design.save(save)
        print(f"Wrote {save}", file=sys.stderr)
    elif save:
        print(f"There is no design to write to {save}.", file=sys.stderr)


def _require_new_flowsheet_file(path: Path) -> None:
    if path.exists() or not path.parent.is_dir() or path.suffix.lower() not in (".json", ".yaml", ".yml"):
        raise InputError(f"--save {path}: name a .json or .yaml file that does not exist yet, in a folder that does.")
