"""Finds a flowsheet by file or by built-in name."""

import os
import runpy
import traceback
from pathlib import Path

from .errors import InputError, did_you_mean, listing
from .flowsheet import Flowsheet
from .model import files
from .model.unsupported import EXTERNAL_FUNCTION_REMEDY

GivenFlowsheet = Flowsheet | str | os.PathLike[str]


def load(source: GivenFlowsheet) -> Flowsheet:
    """Read a flowsheet from a file, or make a built-in one.

    Parameters
    ----------
    source : str, path or Flowsheet
        A .json, .yaml or .py file, or a name that `recon examples` lists. A .py file is run. It must make one
        `Flowsheet`, or call the one to use `flowsheet`; that may also be a function that returns it.

    Returns
    -------
    Flowsheet
        `source` itself, if that is one.

    Raises
    ------
    InputError
        If there is no such file or name, or the flowsheet has mistakes.

    Examples
    --------
    >>> import recon
    >>> recon.load("cooling_water").name
    'cooling_water'
    """
    from .flowsheets import BUILT_IN

    if isinstance(source, Flowsheet):
        return source
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            "Give a Flowsheet, a path or a built-in name. For keys and values, use Flowsheet.from_document."
        )
    path = Path(source)
    if str(source) in BUILT_IN and not path.is_file():
        example: Flowsheet = BUILT_IN[str(source)].flowsheet()
        return example
    if not path.suffix and not path.is_file():
        hint = did_you_mean(str(source), BUILT_IN) or f" The built-in ones are {listing(BUILT_IN, len(BUILT_IN))}."
        raise InputError(f"'{source}' is neither a .json, .yaml or .py file nor a built-in flowsheet.{hint}")
    if path.suffix.lower() == ".py":
        return _from_script(path)
    return Flowsheet.from_document(files.load(path))


def _from_script(path: Path) -> Flowsheet:
    """Run a Python file, and return the one flowsheet that it makes."""
    if not path.is_file():
        raise InputError(f"{path}: no such file. Check the file's name and folder.")
    try:
        candidates = _run_script(path)
    except Exception as error:
        raise InputError(_describe_failure(path, error)) from error
    # One flowsheet may stand under several names.
    flowsheets = {id(candidate): candidate for candidate in candidates if isinstance(candidate, Flowsheet)}
    if len(flowsheets) != 1:
        raise InputError(
            f"{path}: it defines {len(flowsheets) or 'no'} flowsheets. Make one, or name the one to use "
            "`flowsheet`; that may also be a function that returns it."
        )
    (flowsheet,) = flowsheets.values()
    return flowsheet


def _run_script(path: Path) -> list[object]:
    """Return what a script calls `flowsheet`, or else all that it defines."""
    namespace = runpy.run_path(str(path))
    named = namespace.get("flowsheet")
    if named is None:
        return list(namespace.values())
    if callable(named):
        return [named()]
    return [named]


def _describe_failure(path: Path, error: Exception) -> str:
    """Say where in the user's script an error arose."""
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
    place = f"{path}, line {lines[-1]}" if lines else str(path)
    sentence = f"{place}: {type(error).__name__}: {error}"
    # IDAES stops while it builds such a model, so `from_pyomo` never gets to name the remedy.
    if not isinstance(error, InputError) and "external function" in str(error).lower():
        sentence += f" {EXTERNAL_FUNCTION_REMEDY}"
    return sentence
