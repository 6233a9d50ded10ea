"""Makes a command's flags from the schemas of its options, so that files, flags and routes cannot disagree."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any, get_args, get_origin

import typer
from pydantic import BaseModel
from pydantic.fields import FieldInfo

from ..schema import validate


def flags_from_schemas(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command one flag for each field of each parameter that is a pydantic model.

    Only the flags that are given count as set in the model. Fields that hold keys and values get no flag.

    Parameters
    ----------
    command : callable
        A command, some of whose parameters are annotated with a pydantic model.

    Returns
    -------
    callable
        A command whose signature has the flags in place of those parameters, since that is what typer reads.
    """
    schemas: dict[str, type[BaseModel]] = {}
    flags: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if inspect.isclass(parameter.annotation) and issubclass(parameter.annotation, BaseModel):
            schemas[name] = parameter.annotation
        else:
            flags.append(parameter)
    for schema in schemas.values():
        for name, field in schema.model_fields.items():
            if _fits_a_flag(field.annotation):
                flags.append(_flag_for(name, field))

    @functools.wraps(command)
    def with_flags(**values: Any) -> None:
        for name, schema in schemas.items():
            fields = {field: values.pop(field, None) for field in schema.model_fields}
            values[name] = validate(schema, given_flags(**fields))
        command(**values)

    with_flags.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    with_flags.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return with_flags


def given_flags(**flags: Any) -> dict[str, Any]:
    """Return only those of `flags` that the user has given."""
    return {name: value for name, value in flags.items() if value not in (None, [], ())}


def _flag_for(name: str, field: FieldInfo) -> inspect.Parameter:
    help_text = field.description or ""
    if not field.default_factory and field.default:
        help_text += f" Default: {field.default}."
    option = typer.Option(f"--{name.replace('_', '-')}", help=help_text)
    annotation = Annotated[field.annotation, option]  # type: ignore[name-defined]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _fits_a_flag(annotation: Any) -> bool:
    """Whether a type holds no keys and values, at any depth."""
    origin = get_origin(annotation) or annotation
    if inspect.isclass(origin) and issubclass(origin, dict | BaseModel):
        return False
    return all(_fits_a_flag(argument) for argument in get_args(annotation))
