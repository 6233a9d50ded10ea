"""The keys that a user wrote in a unit, beyond `kind`, `inlets` and `outlets`.

No schema lists them, because a kind of unit is only a function. Instead, `UnitKeys` notes each key that the kind
asks for while it runs. Whatever it never asked for is unknown, and what it did ask for is offered as the remedy.
"""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

from pydantic import TypeAdapter, ValidationError

from ..errors import MAX_QUOTED_NAME, InputError, did_you_mean
from ..schema import describe_problem, validate
from .document import Unit, Variable

ABSENT: Any = object()  # the value of a key that is not there, which differs from `null`

KeyPath = tuple[str, ...]  # keys within keys, such as ("split", "rejects")


class UnitKeys:
    """One unit's further keys, and which of them its kind has asked for.

    Parameters
    ----------
    name : str
        The unit's name.
    unit : Unit
        Its entry in the document.
    """

    def __init__(self, name: str, unit: Unit) -> None:
        self._name = name
        self._given = unit.model_extra or {}
        self._asked: set[KeyPath] = set()

    def place(self, *path: str) -> str:
        """Return where a key stands in the document, for a message."""
        return ".".join(["units", self._name, *path])

    def get(self, *path: str) -> Any:
        """Return what the user wrote under a key, or `ABSENT`. From then on the key counts as known."""
        self._asked.add(path)
        value: Any = self._given
        for key in path:
            if not isinstance(value, Mapping) or key not in value:
                return ABSENT
            value = value[key]
        return value

    def read_option(self, key: str, annotation: Any) -> Any:
        """Return a plain value as a type, or `ABSENT` if it is left out or null. A wrong one raises an InputError."""
        value = self.get(key)
        if value is ABSENT or value is None:
            return ABSENT
        try:
            return _type_adapter(annotation).validate_python(value)
        except ValidationError as error:
            raise InputError(
                *(describe_problem(Unit, details, self.place(key)) for details in error.errors())
            ) from None

    def read_setting(self, *path: str) -> Variable | None:
        """Read the key that stands for one of the unit's variables.

        Parameters
        ----------
        *path : str
            The variable's name, and its index if it has one.

        Returns
        -------
        Variable or None
            The entry, where a bare number is its `value`. None if the key is left out, null or "estimate".

        Raises
        ------
        InputError
            If it is neither a number nor a valid entry.
        """
        value = self.get(*path)
        if value is ABSENT or value is None or value == "estimate":
            return None
        entry = value if isinstance(value, Mapping) else {"value": value}
        return validate(Variable, entry, self.place(*path))

    def describe_unknown(self) -> Iterator[str]:
        """Yield a sentence for each of the user's keys that the kind never asked for."""
        return self._describe_unknown_in(self._given, ())

    def _describe_unknown_in(self, given: Mapping[str, Any], path: KeyPath) -> Iterator[str]:
        for key, value in given.items():
            known = self._asked_within(path)
            inner_path = (*path, key)
            if key not in known:
                if not path:
                    known += ["kind", "inlets", "outlets"]
                hint = did_you_mean(str(key), known) or f" The keys here are {', '.join(known)}."
                yield f"{self.place(*path)}: unknown key '{str(key)[:MAX_QUOTED_NAME]}'.{hint}"
            elif inner_path in self._asked:
                continue  # the kind has read all that it holds
            elif isinstance(value, Mapping):
                yield from self._describe_unknown_in(value, inner_path)
            else:
                example = self._asked_within(inner_path)[0]
                yield f"{self.place(*inner_path)}: expected keys and values, like {{{example}: ...}}."

    def _asked_within(self, path: KeyPath) -> list[str]:
        """Return the keys directly within a path that the kind has asked for, sorted."""
        depth = len(path)
        return sorted({asked[depth] for asked in self._asked if asked[:depth] == path})


@cache
def _type_adapter(annotation: Any) -> TypeAdapter[Any]:
    """Return pydantic's validator of a type, which is slow to build."""
    return TypeAdapter(annotation)
