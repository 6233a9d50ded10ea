"""A study's files: a page to read, a workbook to work with, and JSON for programs."""

import os
from collections.abc import Callable
from pathlib import Path

from ..errors import InputError
from ..pipeline.result import Run
from .blocks import Section
from .page import write_page
from .sections import sections
from .workbook import write_workbook

__all__ = ["write"]


def write(run: Run, folder: str | os.PathLike[str]) -> list[Path]:
    """Writes report.html, results.xlsx and results.json. Earlier ones stay until all three are ready."""
    return write_built(run, sections(run), folder)


def write_built(run: Run, built: list[Section], folder: str | os.PathLike[str]) -> list[Path]:
    folder = make_folder(folder)
    writers: dict[str, Callable[[Run, Path], None]] = {
        "report.html": lambda run, path: write_page(run.flowsheet.name, built, path),
        "results.xlsx": write_workbook,
        "results.json": _write_json,
    }
    drafts = {name: folder / f".{os.getpid()}.{name}" for name in writers}
    try:
        for name, writer in writers.items():
            writer(run, drafts[name])
        return [draft.replace(folder / name) for name, draft in drafts.items()]
    finally:
        for draft in drafts.values():
            draft.unlink(missing_ok=True)


def make_folder(folder: str | os.PathLike[str]) -> Path:
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: it cannot be made a folder ({error.strerror}). Name another.") from None
    return Path(folder)


def _write_json(run: Run, path: Path) -> None:
    with path.open("wb") as stream:
        run.write_json(stream)
