"""Validates plain data as a `Document`, and keeps as much of it as is valid.

A user should hear of all mistakes at once. So an entry that the schema refuses is reported and dropped, and the later
checks go on with the rest. They ask `DroppedPlaces` what is gone, so as not to report its absence as another mistake.
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from pydantic import ValidationError

from ..errors import InputError
from ..schema import describe_problem
from .document import FORMAT, Document

# The length of the paths that are dropped after each failed attempt: first the keys at fault, such as
# sensors.FI1.sigma, then their entries, then whole sections. After the last attempt nothing is left to drop.
_DROPPED_PATH_LENGTHS = (3, 2, 1, 0)
# How much of a wrong `format` a message quotes.
_QUOTED_LENGTH = 20


@dataclass
class DroppedPlaces:
    """The places of a document that were left out because they are invalid."""

    paths: set[tuple[str, ...]] = field(default_factory=set)  # such as ("sensors", "FI1", "sigma")

    def includes(self, *path: str) -> bool:
        """Return whether exactly this place was dropped."""
        return path in self.paths

    def any_within(self, *path: str) -> bool:
        """Return whether this place, or anything inside it, was dropped."""
        return any(dropped[: len(path)] == path for dropped in self.paths)

    def entries_of(self, section: str) -> set[str]:
        """Return the names of a section's entries that were dropped, or that lost a key."""
        return {path[1] for path in self.paths if len(path) > 1 and path[0] == section}

    def may_have_named_variables(self) -> bool:
        """Return whether variables may be missing: components, a unit, its streams or a declaration were dropped."""
        if self.any_within("components"):
            return True
        for path in self.paths:
            is_whole_entry = len(path) <= 2
            if path[:1] in (("units",), ("variables",)) and (is_whole_entry or path[2] in ("inlets", "outlets")):
                return True
        return False


class ValidatedDocument(NamedTuple):
    """The valid part of a document, and what became of the rest."""

    document: Document
    problems: list[str]  # a sentence for each mistake
    dropped: DroppedPlaces


def validate_document(data: object) -> ValidatedDocument:
    """Validate a document, and leave out what is invalid.

    Parameters
    ----------
    data : object
        The document as plain data. It is not changed.

    Returns
    -------
    ValidatedDocument
        The valid part, and the problems with the rest.

    Raises
    ------
    InputError
        If no part of it can be used: it is no mapping, or is of another format.
    """
    if not isinstance(data, Mapping):
        raise InputError("A flowsheet is a set of keys such as `units` and `sensors`. Start it with `units:`.")
    given_format = str(data.get("format", FORMAT))
    if given_format not in (str(FORMAT), f"{FORMAT}.0"):
        raise InputError(
            f"format: this recon reads format {FORMAT}, not {given_format[:_QUOTED_LENGTH]}. "
            f"Upgrade recon, or write `format: {FORMAT}`."
        )
    problems: list[str] = []
    dropped = DroppedPlaces()
    remaining = dict(data)
    for path_length in _DROPPED_PATH_LENGTHS:
        try:
            return ValidatedDocument(Document.model_validate(remaining), problems, dropped)
        except ValidationError as error:
            errors = error.errors()
        if not problems:  # the errors of later attempts come from what was dropped
            problems = [describe_problem(Document, details) for details in errors]
        remaining = {key: copy.copy(section) for key, section in remaining.items()}
        for details in errors:
            path = details["loc"][:path_length]
            _remove(remaining, path)
            dropped.paths.add(tuple(map(str, path)))
    raise InputError(*problems)


def _remove(data: dict[Any, Any], path: tuple[int | str, ...]) -> None:
    """Remove a place from a document whose sections are copies. Entries are copied here, before they are changed."""
    if not path:
        return
    container: Any = data
    for step in path[:-1]:
        if not isinstance(container, dict) or step not in container:
            return
        if container is not data:
            container[step] = copy.copy(container[step])
        container = container[step]
    if isinstance(container, dict):
        container.pop(path[-1], None)
