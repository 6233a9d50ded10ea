"""A study as a worker process runs it. The search's packages load there, and not where the job is sent from."""

from typing import Any

from ..flowsheet import Flowsheet
from ..parallel.tasks import COMPILING
from .study import DesignStudy


def run(document: dict[str, Any], study: DesignStudy) -> dict[str, Any]:
    from .redesign import design_sensors

    with COMPILING:
        return design_sensors(Flowsheet.from_document(document), study).to_dict()
