"""Process data reconciliation: the most likely true values, honest uncertainties, and the faulty sensors."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .design.redesign import design_sensors as design_sensors
    from .design.result import SensorDesign as SensorDesign
    from .engine.workers import Workers as Workers
    from .errors import InputError as InputError
    from .flowsheet import Flowsheet as Flowsheet
    from .history import History as History
    from .history import read as read
    from .loading import load as load
    from .model.equipment import Equipment as Equipment
    from .results.many import Results as Results
    from .results.simulation import Simulation as Simulation
    from .results.single import Result as Result
    from .results.structure import Check as Check
    from .studies.costs.finding import find_costs as find_costs
    from .studies.costs.result import Costs as Costs
    from .studies.hybrids.finding import fit_hybrid as fit_hybrid
    from .studies.hybrids.result import Hybrid as Hybrid
    from .studies.outcome import Run as Run
    from .studies.pipeline import run as run
    from .studies.regimes.finding import find_regimes as find_regimes
    from .studies.regimes.known import KnownRegimes as KnownRegimes
    from .studies.regimes.result import Regimes as Regimes
    from .studies.study import Study as Study

# Loaded on first use, so that the command line starts at once.
_HOMES = {
    "Check": "results.structure",
    "Costs": "studies.costs.result",
    "Equipment": "model.equipment",
    "Flowsheet": "flowsheet",
    "History": "history",
    "Hybrid": "studies.hybrids.result",
    "InputError": "errors",
    "KnownRegimes": "studies.regimes.known",
    "Regimes": "studies.regimes.result",
    "Result": "results.single",
    "Results": "results.many",
    "Run": "studies.outcome",
    "SensorDesign": "design.result",
    "Simulation": "results.simulation",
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
_PACKAGES = ("flowsheets", "history", "report")
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return import_module(f".{name}", __name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'recon' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, *_PACKAGES]
