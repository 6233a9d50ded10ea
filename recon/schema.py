"""The base of every schema that users fill in, and plain words for what a schema rejects."""

from collections.abc import Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from .errors import MAX_PROBLEMS, MAX_QUOTED_NAME, InputError, did_you_mean

_MAX_QUOTED_REPR = 60  # characters of a wrong value's repr that a message repeats

_NOT_A_MAPPING = ("model_type", "dict_type", "model_attributes_type")  # pydantic's types of error

Checked = TypeVar("Checked", bound=BaseModel)


class Schema(BaseModel):
    """Refuses unknown keys, NaN and infinity, and takes a number where a name is wanted."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)


class Sections(Schema):
    """A file of sections, in which one left empty counts as absent."""

    @model_validator(mode="before")
    @classmethod
    def _without_empty_sections(cls, given: object) -> object:
        if isinstance(given, Mapping):
            return {key: value for key, value in given.items() if value is not None or key not in cls.model_fields}
        return given


def validate(schema: type[Checked], data: object, place: str = "") -> Checked:
    """Check users' data against a schema.

    Parameters
    ----------
    schema : subclass of pydantic.BaseModel
        What the data should be.
    data : object
        Anything.
    place : str, optional
        Where the data stand, such as "options". Each message starts with it.

    Returns
    -------
    schema
        The data as that model.

    Raises
    ------
    InputError
        With a sentence for each thing that is wrong.
    """
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        problems = error.errors()[:MAX_PROBLEMS]
        raise InputError(*(describe_problem(schema, problem, place) for problem in problems)) from None


def describe_problem(schema: type[BaseModel], problem: Mapping[str, Any], place: str = "") -> str:
    """Put one of pydantic's errors into plain words.

    Parameters
    ----------
    schema : subclass of pydantic.BaseModel
        The model that refused the data. It supplies the keys to suggest.
    problem : mapping
        An item of `ValidationError.errors()`.
    place : str, optional
        Where the data stand.

    Returns
    -------
    str
        A sentence that starts with the path to the mistake, such as "sensors.FI1: ...".
    """
    path = problem["loc"]
    kind = problem["type"]
    if kind == "extra_forbidden":
        key = str(path[-1])
        path = path[:-1]
        known = _keys_at(schema, path)
        hint = did_you_mean(key, known) or f" The keys here are {', '.join(known)}."
        text = f"unknown key '{key[:MAX_QUOTED_NAME]}'.{hint}"
    elif kind == "missing":
        text = f"'{path[-1]}' is missing. Add it."
        path = path[:-1]
    elif kind in _NOT_A_MAPPING:
        text = f"expected keys and values, like {{key: value}}, not {_describe_value(problem['input'])}."
    elif kind == "value_error":
        text = str(problem["ctx"]["error"])
    else:
        expectation = problem["msg"].replace("Input should be", "expected")
        text = f"{expectation}; found {_describe_value(problem['input'])}."
    return f"{_format_path(place, path)}: {text}"


def _format_path(place: str, path: tuple[int | str, ...]) -> str:
    """Write a path into nested data, like "spans[0].readings"."""
    text = place
    for step in path:
        if isinstance(step, int):
            text += f"[{step}]"
        else:
            text += f".{step[:MAX_QUOTED_NAME]}"
    return text.lstrip(".") or "top level"


def _describe_value(value: object) -> str:
    if isinstance(value, dict):
        return "keys and values"
    if isinstance(value, list | tuple):
        return "a list"
    if value is None:
        return "nothing"
    return repr(value)[:_MAX_QUOTED_REPR]


def _keys_at(annotation: Any, path: tuple[int | str, ...]) -> list[str]:
    """Return the keys that a type allows at the end of a path into it."""
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if origin is Annotated:
        return _keys_at(arguments[0], path)
    if origin in (Union, UnionType):
        alternatives = [argument for argument in arguments if argument is not NoneType]
        return [key for alternative in alternatives for key in _keys_at(alternative, path)]
    if origin in (dict, list) and path:
        return _keys_at(arguments[-1], path[1:])
    if not (isinstance(annotation, type) and issubclass(annotation, BaseModel)):
        return []
    fields = annotation.model_fields
    if not path:
        return list(fields)
    if path[0] not in fields:
        return []
    return _keys_at(fields[str(path[0])].annotation, path[1:])
