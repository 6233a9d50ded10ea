"""Process data reconciliation: the most likely true values, honest uncertainties, and the faulty sensors."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .design.redesign import design_sensors
    from .design.result import SensorDesign
    from .engine.workers import Workers
    from .errors import InputError
    from .flowsheet import Flowsheet
    from .history import History, ReadOptions, read
    from .loading import load
    from .results.many import Results
    from .results.single import Result
    from .results.structure import Check
    from .studies.costs.finding import find_costs
    from .studies.costs.result import Costs
    from .studies.hybrids.finding import fit_hybrid
    from .studies.hybrids.result import Hybrid
    from .studies.outcome import Run
    from .studies.pipeline import run
    from .studies.regimes.finding import find_regimes
    from .studies.regimes.known import KnownRegimes
    from .studies.regimes.result import Regimes
    from .studies.study import Study

__all__ = [
    "Check",
    "Costs",
    "Flowsheet",
    "History",
    "Hybrid",
    "InputError",
    "KnownRegimes",
    "ReadOptions",
    "Regimes",
    "Result",
    "Results",
    "Run",
    "SensorDesign",
    "Study",
    "Workers",
    "design_sensors",
    "find_costs",
    "find_regimes",
    "fit_hybrid",
    "load",
    "read",
    "run",
]

# Loaded on first use, so that the command line starts at once.
_HOMES = {
    "Check": "results.structure",
    "Costs": "studies.costs.result",
    "Flowsheet": "flowsheet",
    "History": "history",
    "Hybrid": "studies.hybrids.result",
    "InputError": "errors",
    "KnownRegimes": "studies.regimes.known",
    "ReadOptions": "history",
    "Regimes": "studies.regimes.result",
    "Result": "results.single",
    "Results": "results.many",
    "Run": "studies.outcome",
    "SensorDesign": "design.result",
    "Study": "studies.study",
    "Workers": "engine.workers",
    "design_sensors": "design.redesign",
    "find_costs": "studies.costs.finding",
    "find_regimes": "studies.regimes.finding",
    "fit_hybrid": "studies.hybrids.finding",
    "load": "loading",
    "read": "history",
    "run": "studies.pipeline",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'recon' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
