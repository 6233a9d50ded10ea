"""The form for a sensor design, and its results."""

from typing import Any, NamedTuple

import yaml
from fastapi import APIRouter, Response

from recon.design.answer.reply import DesignReply
from recon.errors import InputError
from recon.flowsheet import plant_of
from recon.model.plant import Plant
from recon.report.blocks import build_or_explain
from recon.report.design import design_blocks
from recon.report.wording import round_to_digits

from ..archive import StoredPoints
from ..http.access import CallerAccess
from ..http.replies import json_reply
from ..routes.flowsheets import list_flowsheets
from ..service import Service, TheService
from ..store import jobs
from ..store.errors import NotFound
from .fragments import render_page, unfinished_job_page
from .job_lookup import flowsheet_of_job, latest_jobs, open_archive

router = APIRouter(prefix="/pages", include_in_schema=False)

# The draft of a design study only shows the form of one. Its user puts in the real targets and prices.
_EXAMPLE_TARGETS = 3
_EXAMPLE_OFFER = {"tolerance": "1%", "cost": 5000}
_DRAFT_WIDTH = 110  # characters, which the form's text area can show in one line
_POINT_DIGITS = 8  # short enough to edit, and enough for the balances still to close


class _PointDraft(NamedTuple):
    text: str  # YAML for the form's operating point; empty if there is none
    note: str  # where it is from, or what to do


@router.get("/designs")
def designs(service: TheService, access: CallerAccess) -> Response:
    """Show the latest designs, and the form that starts one."""
    listed = latest_jobs(service, "design")
    return render_page("designs.html", jobs=listed, flowsheets=list_flowsheets(service).items, access=access)


@router.get("/design-draft")
def draft(service: TheService, flowsheet: str) -> Response:
    """Return a design study to edit for the flowsheet of that name, and operating points from its latest study."""
    plant = plant_of(service.flowsheet(flowsheet))
    study = _draft_study(plant)
    point = _draft_point(service, flowsheet, plant)
    return json_reply({"study": study, "point": point.text, "note": point.note})


@router.get("/designs/{id}")
def design(service: TheService, access: CallerAccess, id: str) -> Response:
    """Show the results of a design job, or its progress if it is not done."""
    job = jobs.get(service.store, id)
    if job.kind != "design":
        raise NotFound("That job is not a design. Open one from the list of designs.")
    if job.status != "done":
        return unfinished_job_page(job, access)
    reply = DesignReply.model_validate(job.result)
    flowsheet = service.flowsheet(reply.flowsheet) if reply.flowsheet else flowsheet_of_job(service, job)
    blocks = build_or_explain("The design's page", lambda: design_blocks(reply, flowsheet))
    return render_page("design.html", job=job, access=access, blocks=blocks)


def _draft_study(plant: Plant) -> str:
    """Return the YAML of a design study whose targets are the KPIs, or else the last flows, or else any variables."""
    streams = plant.topology.streams
    variables = list(plant.quantities)
    flows = [f"{stream}.flow" for stream in reversed(streams)]  # products are mostly listed last
    targets = list(plant.kpis) or flows or variables

    study: dict[str, Any] = {"targets": [{"variable": name, "max_sigma": "1%"} for name in targets[:_EXAMPLE_TARGETS]]}
    if streams:
        study["catalogue"] = [{"name": "flowmeter", "quantity": "flow", **_EXAMPLE_OFFER}]
    else:
        study["candidates"] = [{"name": "new", "measures": variables[0], **_EXAMPLE_OFFER}]
    text = yaml.safe_dump(study, sort_keys=False, allow_unicode=True, default_flow_style=None, width=_DRAFT_WIDTH)
    return f"# Examples: put in your own targets and prices.\n{text}"


def _draft_point(service: Service, flowsheet_name: str, plant: Plant) -> _PointDraft:
    stored = _latest_operating_points(service, flowsheet_name)
    if stored is None:
        note = "No study on this flowsheet has values. Give enough here to fix the flows, or run a study first."
        return _PointDraft(text="", note=note)

    points = []
    for point in stored.points:
        values = {}
        for name, value in point["values"].items():
            if name in plant.quantities:  # the flowsheet may have changed since the study
                values[name] = round_to_digits(value, _POINT_DIGITS)
        points.append(point | {"values": values})
    text = yaml.safe_dump({"points": points}, sort_keys=False, allow_unicode=True)
    remarks = [warning.removeprefix("points: ") for warning in stored.warnings]
    return _PointDraft(text=text, note=" ".join(["From the latest study on this flowsheet.", *remarks]))


def _latest_operating_points(service: Service, flowsheet_name: str) -> StoredPoints | None:
    """Return the operating points of the latest study on a flowsheet that has any."""
    for job in latest_jobs(service, "study", status="done"):
        if job.flowsheet != flowsheet_name:
            continue
        try:
            with open_archive(service, job) as archive:
                stored = archive.operating_points()
        except (NotFound, InputError):
            continue
        if stored is not None:
            return stored
    return None
