"""What the subcommands have in common."""

import contextlib
import functools
import inspect
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import BaseModel
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress

from ..history import History, ReadOptions, read
from ..schema import validate

FlowsheetName = Annotated[
    str, typer.Argument(metavar="FLOWSHEET", help="A .json, .yaml or .py file, or a built-in name.")
]
WorkerChoice = Annotated[
    str | None,
    typer.Option(help="A number of worker processes (default: one per core), or a Dask scheduler's address."),
]
TimeLimit = Annotated[float, typer.Option(min=0.01, help="Seconds after which a worker's span is given up.")]


def flags_from_schemas(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command one flag for each field of each parameter that is a pydantic model."""
    parameters = inspect.signature(command).parameters
    schemas = {
        name: parameter.annotation
        for name, parameter in parameters.items()
        if inspect.isclass(parameter.annotation) and issubclass(parameter.annotation, BaseModel)
    }

    @functools.wraps(command)
    def with_flags(**given: Any) -> None:
        for name, schema in schemas.items():
            flags = {field: given.pop(field) for field in schema.model_fields}
            given[name] = validate(schema, {field: value for field, value in flags.items() if value not in (None, [])})
        command(**given)

    flags = [parameter for name, parameter in parameters.items() if name not in schemas]
    for schema in schemas.values():
        for name, field in schema.model_fields.items():
            default = None if field.default_factory else field.default
            kind = field.annotation
            option = typer.Option(f"--{name.replace('_', '-')}", help=field.description)
            flags.append(
                inspect.Parameter(
                    name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=Annotated[kind, option]
                )
            )
    with_flags.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return with_flags


def read_with_notes(path: Path, options: ReadOptions) -> History:
    history = read(path, options)
    for note in history.notes:
        print(note, file=sys.stderr)
    return history


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on a terminal. In a log, a line for each tenth of a long job."""
    console, told = Console(stderr=True), 0
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal, redirect_stdout=False
    ) as bar:
        task = bar.add_task(label, total=None)

        def update(done: int, total: int) -> None:
            nonlocal told
            bar.update(task, completed=done, total=total)
            if not console.is_terminal and total >= 5000 and 10 * done // total > told:
                told = 10 * done // total
                print(f"{label}: {done:,} of {total:,}", file=sys.stderr)

        yield update
