"""The form for a sensor design, and its results."""

import contextlib
from typing import Any

import yaml
from fastapi import APIRouter, Response

from recon import Flowsheet
from recon.design.reply import DesignReply
from recon.errors import InputError
from recon.flowsheet import plant_of
from recon.report.blocks import attempted
from recon.report.design import design_blocks

from ..access import Granted
from ..flowsheets import list_flowsheets
from ..replies import json_reply
from ..service import Service, TheService
from ..store import jobs
from ..store.common import Missing
from .fragments import page, unfinished
from .studies import flowsheet_of, latest, opened

router = APIRouter(prefix="/pages", include_in_schema=False)
_FIRST_TARGETS = 3


@router.get("/designs")
def designs(service: TheService, access: Granted) -> Response:
    return page(
        "designs.html", jobs=latest(service, "design"), flowsheets=list_flowsheets(service).items, access=access
    )


@router.get("/design-draft")
def draft(service: TheService, flowsheet: str) -> Response:
    """A study to edit, and operating points from the flowsheet's latest study."""
    plant = service.flowsheet(flowsheet)
    streams, wanted = plant_of(plant).topology.streams, list(plant_of(plant).kpis)
    wanted = wanted or [f"{stream}.flow" for stream in streams[::-1]] or list(plant_of(plant).quantities)
    offer = {"tolerance": "1%", "cost": 5000}
    study: dict[str, Any] = {"targets": [{"variable": name, "max_sigma": "1%"} for name in wanted[:_FIRST_TARGETS]]}
    if streams:
        study["catalogue"] = [{"name": "flowmeter", "quantity": "flow", **offer}]
    else:
        study["candidates"] = [{"name": "new", "measures": next(iter(plant_of(plant).quantities)), **offer}]
    text = yaml.safe_dump(study, sort_keys=False, allow_unicode=True, default_flow_style=None, width=110)
    return json_reply(
        {"study": f"# Examples: put in your own targets and prices.\n{text}", **_point(service, flowsheet, plant)}
    )


@router.get("/designs/{id}")
def design(service: TheService, access: Granted, id: str) -> Response:
    job = jobs.get(service.store, id)
    if job.kind != "design":
        raise Missing("That job is not a design. Open one from the list of designs.")
    if job.status != "done":
        return unfinished(job, access)
    reply = DesignReply.model_validate(job.result)
    plant = service.flowsheet(reply.flowsheet) if reply.flowsheet else flowsheet_of(service, job)
    return page(
        "design.html",
        job=job,
        access=access,
        blocks=attempted("The design's page", lambda: design_blocks(reply, plant)),
    )


def _point(service: Service, name: str, plant: Flowsheet) -> dict[str, str]:
    for job in (job for job in latest(service, "study", status="done") if job.flowsheet == name):
        with contextlib.suppress(Missing, InputError), opened(service, job) as archive:
            if chosen := archive.operating_points():
                for point in chosen["points"]:
                    values = point["values"].items()
                    point["values"] = {n: float(f"{v:.8g}") for n, v in values if n in plant_of(plant).quantities}
                text = yaml.safe_dump({"points": chosen["points"]}, sort_keys=False, allow_unicode=True)
                notes = (warning.removeprefix("points: ") for warning in chosen["warnings"])
                return {"point": text, "note": " ".join(["From the latest study on this flowsheet.", *notes])}
    note = "No study on this flowsheet has values. Give enough here to fix the flows, or run a study first."
    return {"point": "", "note": note}
