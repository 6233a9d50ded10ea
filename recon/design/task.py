"""A study as a worker process runs it. The search's packages load there, and not where the task is sent from."""

from typing import Any

from ..flowsheet import Flowsheet
from ..parallel.tasks import MODEL_LOCK
from .study import DesignStudy


def run(document: dict[str, Any], study: DesignStudy) -> dict[str, Any]:
    """Run a design study on a flowsheet that comes as plain data.

    Parameters
    ----------
    document : dict
        The flowsheet's document.
    study : DesignStudy
        The study.

    Returns
    -------
    dict
        The reply of `POST /design`.

    Raises
    ------
    InputError
        If the flowsheet has a mistake, or the study does not fit it.
    """
    from .steps import design_sensors

    with MODEL_LOCK:
        return design_sensors(Flowsheet.from_document(document), study).to_dict()
