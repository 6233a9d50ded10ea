"""A study, as its file holds it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from pydantic import Field, field_validator

from ..costs.options import CostModel
from ..history.denoising import Denoising
from ..history.detection import Detection
from ..history.preparation import Preparation
from ..history.reading.options import ReadOptions
from ..history.spans import Spanning
from ..hybrids.fit import HybridOptions
from ..model import files
from ..model.document import Name
from ..reconciliation.request import Options
from ..regimes.find import RegimeOptions
from ..schema import Sections, validate

FORMAT = 1


class _Head(Sections):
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
    regimes: RegimeOptions | None = None
    costs: CostModel | None = None
    hybrids: dict[Name, HybridOptions] = Field(default_factory=dict, max_length=100)

    @classmethod
    def load(cls, given: "Study | Mapping[str, Any] | str | os.PathLike[str] | None") -> Self:
        """From a JSON or YAML file, or from its keys."""
        if isinstance(given, str | os.PathLike):
            return validate(cls, _with_saved_regimes(Path(given)), f"{given}: study")
        return validate(cls, {} if given is None else given, "study")

    def overridden(self, **sections: Mapping[str, Any]) -> Self:
        """With these options in place of its own. Those that are given by tag are merged."""
        merged = self.model_dump(exclude_unset=True)
        for name, changes in sections.items():
            section = merged.setdefault(name, {})
            for key, value in changes.items():
                section[key] = (section.get(key) or {}) | value if isinstance(value, dict) else value
        return validate(type(self), merged)


def _with_saved_regimes(path: Path) -> Any:
    """Only a study that is itself a file may name another, so that a request cannot have the service read one."""
    study = files.load(path) or {}
    if (
        isinstance(study, dict)
        and isinstance(regimes := study.get("regimes"), dict)
        and isinstance(regimes.get("known"), str)
    ):
        regimes["known"] = files.load(path.parent / regimes["known"])
    return study
