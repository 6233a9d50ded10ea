"""Process data reconciliation: the most likely true values, honest uncertainties, and the faulty sensors.

Start with `Flowsheet` or `load`. `Flowsheet.reconcile` takes readings, `run` takes a whole history from a file to
its results, and `design_sensors` chooses instruments. `recon.history` has each step on a history by itself, and
`recon.report` writes a study's files.

The logger "recon" tells the steps of a run at the level INFO, and the solver's work at DEBUG.

Examples
--------
>>> import recon
>>> plant = recon.load("cooling_water")
>>> readings = {"FI1": 100.2, "FI2": 63.8, "FI3": 36.1, "FI4": 72.5, "FI5": 35.8, "FI6": 100.4}
>>> result = plant.reconcile(readings)
>>> result.status, [error.name for error in result.gross_errors]
('corrected', ['FI4'])
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .costs.find import find_costs as find_costs
    from .costs.result import Costs as Costs
    from .design.answer.result import SensorDesign as SensorDesign
    from .design.steps import design_sensors as design_sensors
    from .errors import InputError as InputError
    from .flowsheet import Flowsheet as Flowsheet
    from .history import History as History
    from .history import read as read
    from .hybrids.fit import fit_hybrid as fit_hybrid
    from .hybrids.result import Hybrid as Hybrid
    from .loading import load as load
    from .model.equipment import Equipment as Equipment
    from .parallel.workers import Workers as Workers
    from .pipeline.result import Run as Run
    from .pipeline.run import run as run
    from .pipeline.study import Study as Study
    from .regimes.find import find_regimes as find_regimes
    from .regimes.known import KnownRegimes as KnownRegimes
    from .regimes.result import Regimes as Regimes
    from .results.many import Results as Results
    from .results.simulation import Simulation as Simulation
    from .results.single import Result as Result
    from .results.structure import Check as Check

# The module of each public name. It is imported on first use, so that the command line starts at once.
_HOMES = {
    "Check": "results.structure",
    "Costs": "costs.result",
    "Equipment": "model.equipment",
    "Flowsheet": "flowsheet",
    "History": "history",
    "Hybrid": "hybrids.result",
    "InputError": "errors",
    "KnownRegimes": "regimes.known",
    "Regimes": "regimes.result",
    "Result": "results.single",
    "Results": "results.many",
    "Run": "pipeline.result",
    "SensorDesign": "design.answer.result",
    "Simulation": "results.simulation",
    "Study": "pipeline.study",
    "Workers": "parallel.workers",
    "design_sensors": "design.steps",
    "find_costs": "costs.find",
    "find_regimes": "regimes.find",
    "fit_hybrid": "hybrids.fit",
    "load": "loading",
    "read": "history",
    "run": "pipeline.run",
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
