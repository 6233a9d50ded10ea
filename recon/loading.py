"""Finds a flowsheet by file or by built-in name."""

import os
import runpy
import traceback
from pathlib import Path

from .errors import InputError, did_you_mean, listing
from .flowsheet import Flowsheet
from .model import files
from .model.fluids import WITHOUT_EXTERNAL

GivenFlowsheet = Flowsheet | str | os.PathLike[str]


def load(source: GivenFlowsheet) -> Flowsheet:
    """A flowsheet from a .json, .yaml or .py file, or a built-in one by name. A .py file is run."""
    from .flowsheets import BUILT_IN

    if isinstance(source, Flowsheet):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            "Give a Flowsheet, a path or a built-in name. For keys and values, use Flowsheet.from_document."
        )
    path = Path(source)
    if str(source) in BUILT_IN and not path.is_file():
        built: Flowsheet = BUILT_IN[str(source)].flowsheet()
        return built
    if not path.suffix and not path.is_file():
        hint = did_you_mean(str(source), BUILT_IN) or f" The built-in ones are {listing(BUILT_IN, 20)}."
        raise InputError(f"'{source}' is neither a .json, .yaml or .py file nor a built-in flowsheet.{hint}")
    if path.suffix.lower() == ".py":
        return _run(path)
    return Flowsheet.from_document(files.load(path))


def _run(path: Path) -> Flowsheet:
    if not path.is_file():
        raise InputError(f"{path}: no such file. Check the file's name and folder.")
    try:
        names = runpy.run_path(str(path))
        named = names.get("flowsheet")
        found = [named() if callable(named) else named] if named is not None else list(names.values())
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        place = f"{path}, line {lines[-1]}" if lines else path
        # IDAES stops while it builds such a model, so it never reaches `from_pyomo`.
        external = not isinstance(error, InputError) and "external function" in str(error).lower()
        raise InputError(f"{place}: {type(error).__name__}: {error}" + f" {WITHOUT_EXTERNAL}" * external) from error
    flowsheets = list({id(item): item for item in found if isinstance(item, Flowsheet)}.values())
    if len(flowsheets) != 1:
        raise InputError(
            f"{path}: it defines {len(flowsheets) or 'no'} flowsheets. Make one, or name the one to use "
            "`flowsheet`; that may also be a function that returns it."
        )
    return flowsheets[0]
