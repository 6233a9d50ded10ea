"""The settings of a study, as a study file holds them."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator, model_validator

from ..engine.spans import Options
from ..history import Denoising, Detection, Preparation, ReadOptions, Spanning
from ..model import files
from ..schema import Schema, validate

FORMAT = 1


class _Head(Schema):
    format: int = FORMAT
    read: ReadOptions = Field(default_factory=ReadOptions)

    @field_validator("format")
    @classmethod
    def _known(cls, number: int) -> int:
        if number != FORMAT:
            raise ValueError(f"this recon reads studies of format {FORMAT}, not {number}. Upgrade it, or correct this.")
        return number


class Study(Preparation, _Head):
    """A section for each step, in their order. Whatever is left out comes from the data and the flowsheet."""

    denoise: Denoising = Field(default_factory=Denoising)
    steady: Detection = Field(default_factory=Detection)
    spans: Spanning = Field(default_factory=Spanning)
    reconcile: Options = Field(default_factory=Options)

    @model_validator(mode="before")
    @classmethod
    def _without_empty_sections(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            return {key: value for key, value in given.items() if value is not None or key not in cls.model_fields}
        return given

    @classmethod
    def of(cls, given: "Study | Mapping[str, Any] | str | os.PathLike[str] | None") -> Self:
        """From a JSON or YAML file, or from its keys."""
        if isinstance(given, str | os.PathLike):
            return validate(cls, files.load(Path(given)) or {}, f"{given}: study")
        return validate(cls, {} if given is None else given, "study")

    def overridden(self, **sections: Mapping[str, Any]) -> Self:
        """With these settings in place of its own. Those that are given by tag are merged."""
        merged = self.model_dump(exclude_unset=True)
        for name, changes in sections.items():
            section = merged.setdefault(name, {})
            for key, value in changes.items():
                section[key] = (section.get(key) or {}) | value if isinstance(value, dict) else value
        return validate(type(self), merged)
