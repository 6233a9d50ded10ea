"""A study, as its file holds it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self, TypedDict, Unpack

from pydantic import ConfigDict, Field, field_validator

from ..costs.options import CostModel
from ..history.denoising import Denoising
from ..history.preparation import Preparation
from ..history.reading.options import ReadOptions
from ..history.span_options import Spanning
from ..history.steady_state.options import Detection
from ..hybrids.fit import HybridOptions
from ..model import files
from ..model.document import Name
from ..reconciliation.request import Options
from ..regimes.find import RegimeOptions
from ..schema import Sections, validate

FORMAT = 1
# For the published schema, which is read in editors of YAML. The class's docstring is for Python.
_DESCRIPTION = "A section for each step, in their order. Whatever is left out comes from the data and the flowsheet."


class _FirstSections(Sections):
    """These stand in a class of their own only so that they come before those of `Preparation` in a file."""

    format: int = FORMAT
    read: ReadOptions = Field(default_factory=ReadOptions)

    @field_validator("format")
    @classmethod
    def _require_known_format(cls, number: int) -> int:
        if number != FORMAT:
            raise ValueError(f"this recon reads studies of format {FORMAT}, not {number}. Upgrade it, or correct this.")
        return number


class SectionChanges(TypedDict, total=False):
    """The arguments of `Study.overridden`: for each section, the options to change."""

    read: Mapping[str, Any]
    synchronise: Mapping[str, Any]
    lags: Mapping[str, Any]
    shutdown: Mapping[str, Any]
    clean: Mapping[str, Any]
    denoise: Mapping[str, Any]
    steady: Mapping[str, Any]
    spans: Mapping[str, Any]
    reconcile: Mapping[str, Any]
    regimes: Mapping[str, Any]
    costs: Mapping[str, Any]
    hybrids: Mapping[str, Any]


class Study(Preparation, _FirstSections):
    """The options of a whole study: a section for each step. Make one with `Study.load`.

    Whatever is left out comes from the data and the flowsheet. A section's keys are the keyword arguments of the
    function that is named with it below.

    Attributes
    ----------
    format : int
        The version of the file's format, which is 1.
    read
        How the files are read: `recon.read`.
    synchronise
        The time grid: `recon.history.synchronise`.
    lags
        The delays between tags: `recon.history.correct_lags`.
    shutdown
        When the plant was down: `recon.history.find_shutdowns`.
    clean
        Frozen readings, outliers and gaps: `recon.history.prepare`.
    denoise
        Wavelet denoising: `recon.history.denoise`.
    steady
        Steady-state detection: `recon.history.detect`.
    spans
        How the history is cut: `recon.history.make_spans`.
    reconcile
        How spans are reconciled: `Flowsheet.reconcile`.
    regimes
        Operating regimes, or None: `recon.find_regimes`.
    costs
        The cost model, or None: `recon.find_costs`.
    hybrids
        By target, the hybrid models to fit: `recon.fit_hybrid`.

    Examples
    --------
    >>> import recon
    >>> study = recon.Study.load({"reconcile": {"alpha": 0.01}})
    >>> study = study.overridden(reconcile={"gross_errors": "bayes"})
    >>> study.reconcile.alpha, study.reconcile.gross_errors
    (0.01, 'bayes')
    """

    model_config = ConfigDict(json_schema_extra={"description": _DESCRIPTION})

    denoise: Denoising = Field(default_factory=Denoising)
    steady: Detection = Field(default_factory=Detection)
    spans: Spanning = Field(default_factory=Spanning)
    reconcile: Options = Field(default_factory=Options)
    regimes: RegimeOptions | None = None
    costs: CostModel | None = None
    hybrids: dict[Name, HybridOptions] = Field(default_factory=dict, max_length=100)

    @classmethod
    def load(cls, given: "Study | Mapping[str, Any] | str | os.PathLike[str] | None") -> Self:
        """Read and check a study.

        Parameters
        ----------
        given : Study, dict, str, path or None
            A .json or .yaml file, or its keys. None gives the defaults.

        Returns
        -------
        Study
            With every section checked.

        Raises
        ------
        InputError
            With every mistake in it.
        """
        if isinstance(given, str | os.PathLike):
            return validate(cls, _read_with_saved_regimes(Path(given)), f"{given}: study")
        if given is None:
            given = {}
        return validate(cls, given, "study")

    def overridden(self, **sections: Unpack[SectionChanges]) -> Self:
        """Return a copy of the study with some options changed.

        Parameters
        ----------
        read, synchronise, lags, shutdown, clean, denoise, steady, spans, reconcile : dict, optional
            The options to put in place of that section's own. One that is given by tag, such as `scatter`, is
            merged with what the study has.
        regimes, costs, hybrids : dict, optional
            The same for those sections.

        Returns
        -------
        Study
            This one is not changed.

        Raises
        ------
        InputError
            If an option is unknown or has a wrong value.
        """
        merged = self.model_dump(exclude_unset=True)
        changes_by_section: Mapping[str, Any] = sections
        for name, changes in changes_by_section.items():
            section = merged.setdefault(name, {})
            for key, value in changes.items():
                if isinstance(value, dict):
                    section[key] = (section.get(key) or {}) | value
                else:
                    section[key] = value
        return validate(type(self), merged)


def _read_with_saved_regimes(path: Path) -> Any:
    """Read a study file, and the file of regimes that it may name.

    Only a study that is itself a file may name another, so that a request cannot have the service read one.
    """
    study = files.load(path) or {}
    regimes = study.get("regimes") if isinstance(study, dict) else None
    if isinstance(regimes, dict) and isinstance(regimes.get("known"), str):
        regimes["known"] = files.load(path.parent / regimes["known"])
    return study
