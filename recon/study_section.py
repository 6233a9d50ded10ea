"""Reads one section of a study, in whichever form a caller gives it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from .errors import InputError
from .model import files

GivenStudy = BaseModel | Mapping[str, Any] | str | os.PathLike[str] | None


def read_section(name: str, study: GivenStudy) -> dict[str, Any]:
    """Return the keys of one section of a study, not yet checked.

    Parameters
    ----------
    name : str
        The section, such as "costs".
    study : Study, dict, str, path or None
        A study, its file, its keys, or that section alone.

    Returns
    -------
    dict
        A copy. It is empty for None.

    Raises
    ------
    InputError
        If a file has no such section, or the section is not keys and values.
    """
    content: Any = {} if study is None else study
    if isinstance(study, str | os.PathLike):
        content = files.load(Path(study))
        if not isinstance(content, Mapping) or name not in content:
            raise InputError(f"{study}: it has no `{name}` section. Add one.")
    is_whole_study = isinstance(content, Mapping | BaseModel) and name in dict(content)
    if is_whole_study:
        content = dict(content)[name] or {}
    if not isinstance(content, Mapping | BaseModel):
        raise InputError(f"{name}: expected a study file, or keys and values; found a {type(content).__name__}.")
    return dict(content)
