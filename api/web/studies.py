"""The list of studies, the form that starts one, and each one's sections."""

import contextlib
from collections.abc import Iterator
from datetime import datetime
from typing import Annotated, Any

import orjson
from fastapi import APIRouter, Depends, Query, Response
from markupsafe import Markup

from recon import Flowsheet
from recon.flowsheet import plant_of
from recon.history.reading.reader import ON_A_TAG
from recon.model.files import parse_yaml
from recon.reconciliation.inputs import Inputs
from recon.report.blocks import Figure, attempted, render, to_json
from recon.report.figures import clock
from recon.report.sheet import sheet, span_sheet
from recon.report.trends import trend_figure
from recon.schema import validate

from ..access import Granted, raw_body
from ..archive import NAME, Archive
from ..flowsheets import list_flowsheets
from ..jobs import FLOWSHEET
from ..limits import require
from ..replies import json_reply
from ..service import Service, TheService
from ..store import jobs
from ..store.common import Missing
from ..store.jobs import Job, JobQuery
from .fragments import page, unfinished

router = APIRouter(prefix="/pages", include_in_schema=False)
_YAML_COST = 32


@router.get("/")
def home(service: TheService, access: Granted) -> Response:
    """The latest finished study."""
    for job in latest(service, "study", status="done", limit=1):
        return study(service, access, job.id)
    return studies(service, access)


@router.get("/studies")
def studies(service: TheService, access: Granted, cursor: str | None = None) -> Response:
    asked = validated_query("study", cursor)
    items, onward = jobs.listed(service.store, asked)
    return page("studies.html", jobs=items, onward=onward, access=access)


@router.get("/new")
def new_study(service: TheService, access: Granted, upload: str = "", flowsheet: str = "") -> Response:
    return page("new.html", flowsheets=list_flowsheets(service).items, access=access, upload=upload, chosen=flowsheet)


@router.get("/drawing")
def drawing(service: TheService, flowsheet: str) -> Response:
    plant = service.flowsheet(flowsheet)
    return page("blocks_only.html", blocks=attempted("The drawing", lambda: sheet(plant)))


@router.get("/uploads/{id}")
def upload(service: TheService, id: str, flowsheet: str = "") -> Response:
    """How a file was read, and which of its tags the flowsheet uses."""
    job = jobs.get(service.store, id)
    if job.kind != "read" or not job.result:
        raise Missing("That is not an upload that has been read. Choose the file again.")
    inputs = Inputs.of(plant_of(service.flowsheet(flowsheet))) if flowsheet else None
    used, sensors = (inputs.tags, inputs.tags[: inputs.sensor_count]) if inputs else ([], [])
    present = {tag["tag"] for tag in job.result["tags"]}
    absent = [tag for tag in used if tag not in present]
    notes = [note for note in job.result["notes"] if not note.startswith(ON_A_TAG)]  # the table has those
    return page(
        "upload.html",
        job=job,
        read=job.result,
        notes=notes,
        used=set(used),
        sensors=present & set(sensors),
        absent=absent,
    )


@router.post("/yaml")
def yaml_as_json(service: TheService, body: Annotated[bytes, Depends(raw_body)]) -> Response:
    """Browsers read no YAML. The route that takes the content checks it."""
    require(len(body) * _YAML_COST, "max_body_bytes", service.settings, "As YAML it counts as", "Shorten it")
    return json_reply({"parsed": parse_yaml(body)})


@router.get("/studies/{id}")
@router.get("/studies/{id}/{section}")
def study(
    service: TheService,
    access: Granted,
    id: str,
    section: str = "overview",
    span: str = "",
    trend: Annotated[int, Query(ge=0)] = 0,
) -> Response:
    job = jobs.get(service.store, id)
    if job.status != "done":
        return unfinished(job, access)
    with opened(service, job) as archive:
        index, span = archive.index, span or archive.index["shown"]
        if section not in index["sections"]:
            raise Missing("A study has no such page. Open it from the list of studies.")
        if section == "trends":
            content = render([_trend(archive, id, trend)]) + archive.section("test")
        elif section == "flowsheet" and span != index["shown"] and span in index["spans"]:
            content = _span(service, job, archive, span)
        else:
            content = archive.section(section)
    return page(
        "study.html", job=job, index=index, section=section, content=content, span=span, trend=trend, access=access
    )


@router.get("/studies/{id}/trends/{number}")
def trend_data(
    service: TheService, id: str, number: int, since: datetime | None = None, until: datetime | None = None
) -> Response:
    """A trend's figure between two times, in as much detail as a screen can show."""
    limits = {name: int(clock([time])[0]) for name, time in (("since", since), ("until", until)) if time}
    with opened(service, jobs.get(service.store, id)) as archive:
        return Response(to_json(_trend(archive, id, number, **limits).spec()), media_type="application/json")


def validated_query(kind: str, cursor: str | None = None, **more: Any) -> JobQuery:
    return validate(JobQuery, {"kind": kind, "cursor": cursor, "limit": 50} | more)


def latest(service: Service, kind: str, **more: Any) -> list[Job]:
    return jobs.listed(service.store, validated_query(kind, **more))[0]


def flowsheet_of(service: Service, job: Job) -> Flowsheet:
    """As it was when the job began."""
    return service.flowsheet(orjson.loads(jobs.file(service.store, job, FLOWSHEET).read_bytes()))


@contextlib.contextmanager
def opened(service: Service, job: Job) -> Iterator[Archive]:
    folder = jobs.outputs(service.store, job.id, job.attempts)
    if job.status != "done" or not (folder / NAME).is_file():
        raise Missing("This job has left no pages. Run the study again.")
    with Archive(folder) as archive:
        yield archive


def _trend(archive: Archive, id: str, number: int, **limits: int) -> Figure:
    if not 0 <= number < len(archive.index["trends"]):
        raise Missing("The study has no such trend. Choose one from its list.")
    figure = trend_figure(archive.timeline(), archive.trend(number), **limits)
    figure.source = f"pages/studies/{id}/trends/{number}"
    return figure


def _span(service: Service, job: Job, archive: Archive, number: str) -> Markup:
    plant, stored = flowsheet_of(service, job), archive.span(number)
    when, options = archive.index["spans"][number]["when"], archive.index["options"]
    return render(span_sheet(plant, when, stored["result"], stored["readings"], options, service.executor))
