"""Writes a study's three files into a folder, so that a failure leaves none of them half written."""

import os
from pathlib import Path

from ..errors import InputError
from ..pipeline.result import Run
from .blocks import Section
from .rendering import STATIC, plotly_script, template_environment
from .workbook import write_workbook

_FILE_NAMES = ("report.html", "results.xlsx", "results.json")


def write_files(run: Run, sections: list[Section], folder: str | os.PathLike[str]) -> list[Path]:
    """Write report.html, results.xlsx and results.json under hidden names, and rename them once all are ready.

    Parameters
    ----------
    run : Run
        A finished study.
    sections : list of Section
        The sections of its report.
    folder : str or path
        Where to write. It is made if it does not exist.

    Returns
    -------
    list of Path
        The three files.

    Raises
    ------
    InputError
        If the folder cannot be made.
    """
    folder = make_folder(folder)
    drafts = {name: folder / f".{os.getpid()}.{name}" for name in _FILE_NAMES}
    try:
        _write_page(run.flowsheet.name, sections, drafts["report.html"])
        write_workbook(run, drafts["results.xlsx"])
        with drafts["results.json"].open("wb") as stream:
            run.write_json(stream)
        return [draft.replace(folder / name) for name, draft in drafts.items()]
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def make_folder(folder: str | os.PathLike[str]) -> Path:
    """Make a folder, and those above it, unless they exist.

    Parameters
    ----------
    folder : str or path
        The folder that a user named.

    Returns
    -------
    Path
        The same folder.

    Raises
    ------
    InputError
        If it cannot be made.
    """
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: it cannot be made a folder ({error.strerror}). Name another.") from None
    return Path(folder)


def _write_page(flowsheet_name: str, sections: list[Section], path: Path) -> None:
    """Write report.html. Its style sheet and scripts are inside it, so that it can be mailed."""
    style = (STATIC / "recon.css").read_text("utf-8")
    script_paths = [plotly_script(), STATIC / "drawing.js", STATIC / "blocks.js"]
    scripts = (script.read_text("utf-8") for script in script_paths)
    template = template_environment().get_template("report.html")
    with path.open("w", encoding="utf-8", errors="replace") as file:
        file.writelines(template.generate(name=flowsheet_name, sections=sections, style=style, scripts=scripts))
