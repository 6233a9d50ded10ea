"""/uploads and /jobs."""

import asyncio
import inspect
import json
import os
import shutil
import time
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import FileResponse
from pydantic import Field

from recon.errors import InputError, listing
from recon.history.reading.options import ReadOptions
from recon.schema import validate

from ..http.access import json_body, pieces
from ..http.openapi import request_body
from ..http.problems import documented, problem
from ..http.replies import Page, json_reply
from ..jobs import FLOWSHEET, HISTORY, REQUEST
from ..jobs.kinds import KINDS, JobRequest
from ..service import Service, TheService
from ..store import jobs
from ..store.common import label
from ..store.jobs import UNFINISHED, Job, JobQuery

router = APIRouter(tags=["jobs"], responses=documented(404))

Wait = Annotated[float, Field(ge=0, le=300, description="Seconds to wait for the job to end.")]
_FILE = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
# A report holds users' text. It may run its own scripts, but not as this site, whose pages hold a token.
_APART = {"Content-Security-Policy": "sandbox allow-scripts allow-downloads allow-popups"}


class UploadQuery(ReadOptions):
    filename: str = Field("upload", min_length=1, max_length=200, description="Only a label.")
    wait: Wait = 60


@router.post(
    "/uploads",
    status_code=201,
    response_model=Job,
    responses={202: {"model": Job, "description": "It is still being read"}, **documented(413)},
    openapi_extra={"requestBody": {"required": True, "content": _FILE}},
)
async def upload(request: Request, service: TheService, asked: Annotated[UploadQuery, Query()]) -> Response:
    """Send a history file as the body. It is kept, and read by a job whose `result` says how it was understood."""
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise InputError("Send the file itself as the body, not a form. With curl, use --data-binary @FILE.")
    await run_in_threadpool(_require_room, service)
    with jobs.draft(service.store) as inputs:
        with (inputs / HISTORY).open("wb") as file:
            async for piece in pieces(request, "max_upload_bytes"):
                await run_in_threadpool(file.write, piece)
        read = asked.model_dump(include=set(ReadOptions.model_fields), exclude_defaults=True)
        body = {"upload": inputs.parent.name, "read": read}
        id = await run_in_threadpool(_enqueue, service, inputs, "read", body, filename=label(asked.filename))
    job = await _awaited(service, id, asked.wait)
    if job.status == "failed":
        return problem(422, str(InputError(*job.problems)), job.problems, {"Location": f"/jobs/{id}"}, job=id)
    return _located(job, 202 if job.status in UNFINISHED else 201)


def _add_route(kind: str, schema: type[JobRequest]) -> None:
    @router.post(
        f"/jobs/{kind}",
        name=f"start_{kind}_job",
        description=inspect.getdoc(schema),
        status_code=202,
        response_model=Job,
        responses=documented(400, 413),
        openapi_extra=request_body(schema, {kind: schema.example}),
    )
    def submit(service: TheService, body: Annotated[Any, Depends(json_body)]) -> Response:
        validate(schema, body)
        _require_room(service)
        about: dict[str, Any] = {}
        with jobs.draft(service.store) as inputs:
            if "flowsheet" in body:
                edition = service.library.find(body["flowsheet"])
                (inputs / FLOWSHEET).write_bytes(edition.content)
                about.update(flowsheet=edition.name, version=edition.version)
            if "upload" in body:
                source = jobs.get(service.store, str(body["upload"]))
                _share(jobs.file(service.store, source, HISTORY), inputs / HISTORY)
                about.update(filename=source.filename)
                if body.get("read") is None:
                    body["read"] = _read_options(jobs.file(service.store, source, REQUEST))
            id = _enqueue(service, inputs, kind, body, **about)
        return _located(jobs.get(service.store, id), 202)


for _kind, _schema in KINDS.items():
    _add_route(_kind, _schema)


@router.get("/jobs")
def list_jobs(service: TheService, asked: Annotated[JobQuery, Query()]) -> Page[Job]:
    """The newest first. Uploads are the jobs of the kind `read`."""
    if asked.kind not in (None, *KINDS):
        raise InputError(f"kind: there is no such kind of job. The kinds are {listing(KINDS)}.")
    items, cursor = jobs.listed(service.store, asked)
    return Page(items=items, next=cursor)


@router.get("/jobs/{id}")
async def get_job(service: TheService, id: str, wait: Annotated[Wait, Query()] = 0) -> Job:
    return await _awaited(service, id, wait)


@router.post("/jobs/{id}/cancel")
def cancel_job(service: TheService, id: str) -> Job:
    """A job that has ended stays as it is."""
    jobs.cancel(service.store, id)
    service.wake()
    return jobs.get(service.store, id)


@router.delete("/jobs/{id}", status_code=204)
def delete_job(service: TheService, id: str) -> None:
    """With its files. Other jobs on the same upload keep theirs."""
    jobs.delete(service.store, id)
    service.wake()


@router.get("/jobs/{id}/files/{name}", response_class=FileResponse, responses={200: {"content": {"*/*": {}}}})
def get_job_file(service: TheService, id: str, name: str) -> FileResponse:
    job = jobs.get(service.store, id)
    path = jobs.file(service.store, job, name)
    if name == HISTORY:
        return FileResponse(path, headers=_APART, media_type="application/octet-stream", filename=job.filename)
    shown = "inline" if name.endswith(".html") else "attachment"
    return FileResponse(path, headers=_APART, filename=name, content_disposition_type=shown)


def _require_room(service: Service) -> None:
    with service.store.reading() as connection:
        jobs.require_room(connection, service.settings.max_jobs)


def _enqueue(service: Service, inputs: Path, kind: str, body: Any, **about: Any) -> str:
    (inputs / REQUEST).write_text(json.dumps(body), "utf-8")
    id = jobs.enqueue(service.store, inputs, kind, service.settings.max_jobs, **about)
    service.wake()
    return id


def _read_options(request: Path) -> dict[str, Any]:
    """Those with which a job read its upload. A study's own come on top."""
    body = json.loads(request.read_bytes())
    return {**(body.get("read") or {}), **((body.get("study") or {}).get("read") or {})}


def _share(source: Path, copy: Path) -> None:
    try:
        os.link(source, copy)
    except OSError:  # not every file system has hard links
        shutil.copyfile(source, copy)


async def _awaited(service: Service, id: str, seconds: float) -> Job:
    deadline = time.monotonic() + seconds
    while (job := await run_in_threadpool(jobs.get, service.store, id)).status in UNFINISHED:
        if time.monotonic() >= deadline or service.stopping.is_set():
            break
        await asyncio.sleep(0.1)
    return job


def _located(job: Job, status: int) -> Response:
    return json_reply(job.model_dump(mode="json"), status, {"Location": f"/jobs/{job.id}"})
