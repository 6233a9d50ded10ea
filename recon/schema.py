"""The base of every schema that users fill in, and plain words for what a schema rejects."""

from collections.abc import Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from .errors import InputError, did_you_mean


class Schema(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, coerce_numbers_to_str=True)


class Sections(Schema):
    """A file of sections, in which one left empty counts as absent."""

    @model_validator(mode="before")
    @classmethod
    def _without_empty_sections(cls, given: object) -> object:
        if isinstance(given, Mapping):
            return {key: value for key, value in given.items() if value is not None or key not in cls.model_fields}
        return given


Checked = TypeVar("Checked", bound=BaseModel)


def validate(schema: type[Checked], data: object, place: str = "") -> Checked:
    """`data` as a `schema`, or an InputError with everything that is wrong with it."""
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        raise InputError(*(describe(schema, problem, place) for problem in error.errors()[:100])) from None


def describe(schema: type[BaseModel], problem: Mapping[str, Any], place: str = "") -> str:
    """One of pydantic's errors as a sentence that starts with its place."""
    path, kind = problem["loc"], problem["type"]
    if kind == "extra_forbidden":
        known = list(_keys_at(schema, path[:-1]))
        hint = did_you_mean(str(path[-1]), known) or f" The keys here are {', '.join(known)}."
        path, text = path[:-1], f"unknown key '{str(path[-1])[:80]}'.{hint}"
    elif kind == "missing":
        path, text = path[:-1], f"'{path[-1]}' is missing. Add it."
    elif kind in ("model_type", "dict_type", "model_attributes_type"):
        text = f"expected keys and values, like {{key: value}}, not {_shown(problem['input'])}."
    elif kind == "value_error":
        text = str(problem["ctx"]["error"])
    else:
        text = f"{problem['msg'].replace('Input should be', 'expected')}; found {_shown(problem['input'])}."
    where = place + "".join(f"[{step}]" if isinstance(step, int) else f".{step[:80]}" for step in path)
    return f"{where.lstrip('.') or 'top level'}: {text}"


def _shown(value: object) -> str:
    if isinstance(value, dict | list | tuple):
        return "keys and values" if isinstance(value, dict) else "a list"
    return "nothing" if value is None else repr(value)[:60]


def _keys_at(annotation: Any, path: tuple[int | str, ...]) -> list[str]:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _keys_at(arguments[0], path)
    if origin in (Union, UnionType):
        return [key for option in arguments if option is not NoneType for key in _keys_at(option, path)]
    if origin in (dict, list) and path:
        return _keys_at(arguments[-1], path[1:])
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = annotation.model_fields
        if not path:
            return list(fields)
        return _keys_at(fields[str(path[0])].annotation, path[1:]) if path[0] in fields else []
    return []
