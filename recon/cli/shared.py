"""What the subcommands have in common."""

import contextlib
import functools
import inspect
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, get_args, get_origin

import typer
from pydantic import BaseModel
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from ..history import History, read
from ..history.reading.options import ReadOptions
from ..schema import validate

if TYPE_CHECKING:
    from ..flowsheet import Flowsheet

_LONG_JOB = 5.0  # seconds

FlowsheetName = Annotated[
    str, typer.Argument(metavar="FLOWSHEET", help="A .json, .yaml or .py file, or a built-in name.")
]
WorkerChoice = Annotated[
    str | None,
    typer.Option(help="A number of worker processes (default: one per core), or a Dask scheduler's address."),
]
TimeLimit = Annotated[float, typer.Option(min=0.01, help="Seconds after which a worker's span is given up.")]
HistoryFile = Annotated[Path, typer.Argument(help="A historian's export: CSV, TSV, workbook or Parquet.")]
HistoryFiles = Annotated[
    list[Path],
    typer.Argument(metavar="HISTORY...", help="CSV, TSV, workbook or Parquet exports. Several are joined by time."),
]
StudyFile = Annotated[Path | None, typer.Option(help="A .json or .yaml study file. Flags override it.")]
Step = Annotated[str | None, typer.Option(help="The time grid's step, such as 1min. Default: from the data.")]
Window = Annotated[str | None, typer.Option(help="The steady-state window, such as 2h. Default: from the data.")]
KeyTags = Annotated[
    list[str] | None, typer.Option(help="The tags that decide steadiness, with commas. May be repeated.")
]


def flags_from_schemas(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command one flag for each field of each parameter that is a pydantic model.

    Only the flags that are given count as set. Fields that hold keys and values have no flag.
    """
    parameters = inspect.signature(command).parameters
    schemas = {
        name: parameter.annotation
        for name, parameter in parameters.items()
        if inspect.isclass(parameter.annotation) and issubclass(parameter.annotation, BaseModel)
    }

    @functools.wraps(command)
    def with_flags(**values: Any) -> None:
        for name, schema in schemas.items():
            values[name] = validate(schema, given(**{field: values.pop(field, None) for field in schema.model_fields}))
        command(**values)

    flags = [parameter for name, parameter in parameters.items() if name not in schemas]
    for schema in schemas.values():
        for name, field in schema.model_fields.items():
            if not _fits_a_flag(kind := field.annotation):
                continue
            default = "" if field.default_factory or not field.default else f" Default: {field.default}."
            option = typer.Option(f"--{name.replace('_', '-')}", help=(field.description or "") + default)
            flags.append(
                inspect.Parameter(
                    name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
                )
            )
    with_flags.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return with_flags


def _fits_a_flag(kind: Any) -> bool:
    plain = get_origin(kind) or kind
    nested = inspect.isclass(plain) and issubclass(plain, dict | BaseModel)
    return not nested and all(map(_fits_a_flag, get_args(kind)))


def read_with_notes(files: Path | list[Path], options: ReadOptions) -> History:
    history = read(files, **dict(options))
    for note in history.notes:
        print(note, file=sys.stderr)
    return history


def load_quietly(name: str) -> "Flowsheet":
    from ..loading import load

    with contextlib.redirect_stdout(sys.stderr):  # a .py flowsheet may print
        return load(name)


def given(**flags: Any) -> dict[str, Any]:
    return {name: value for name, value in flags.items() if value not in (None, [], ())}


def tag_list(flags: list[str] | None, history: History) -> list[str]:
    """Commas part tags, except in a tag that has one in its name."""
    return [tag.strip() for flag in flags or () for tag in ([flag] if flag in history.frame else flag.split(","))]


@contextlib.contextmanager
def worker_pool(choice: str | None, time_limit: float) -> Iterator[Executor | str | int]:
    from ..parallel.workers import Workers

    if choice is not None and (choice == "0" or not choice.isdecimal()):
        yield 0 if choice == "0" else choice
    else:
        with Workers(int(choice or 0), time_limit) as pool:
            yield pool


@contextlib.contextmanager
def stages() -> Iterator[Callable[[str, int, int], None]]:
    """A bar on a terminal. In a log, once the job has proved long, a line for each stage and each tenth of it."""
    console, began, told = Console(stderr=True), time.monotonic(), ("", 0)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False
    ) as bar:
        task = bar.add_task("", total=None)

        def update(stage: str, done: int, total: int) -> None:
            nonlocal told
            if stage != bar.tasks[0].description:
                bar.reset(task, description=stage)
            bar.update(task, completed=done, total=total)
            now = (stage, 10 * done // max(total, 1))
            if not console.is_terminal and now != told and (total >= 5000 or time.monotonic() - began > _LONG_JOB):
                told = now
                print(f"{stage}: {done:,} of {total:,}" if total > 1 else stage, file=sys.stderr)

        yield update
