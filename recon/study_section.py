"""What a caller may pass for one section of a study."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from .errors import InputError
from .model import files

GivenStudy = BaseModel | Mapping[str, Any] | str | os.PathLike[str] | None


def section(name: str, study: GivenStudy) -> dict[str, Any]:
    """Its keys, from a study file, from a study's content, or from that section alone."""
    content: Any = {} if study is None else study
    if isinstance(study, str | os.PathLike):
        content = files.load(Path(study))
        if not isinstance(content, Mapping) or name not in content:
            raise InputError(f"{study}: it has no `{name}` section. Add one.")
    if isinstance(content, Mapping | BaseModel) and name in dict(content):
        content = dict(content)[name] or {}
    if not isinstance(content, Mapping | BaseModel):
        raise InputError(f"{name}: expected a study file, or keys and values; found a {type(content).__name__}.")
    return dict(content)
