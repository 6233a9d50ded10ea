"""What loads without a token: the empty page, its scripts and style sheet, and the description of the API."""

import json
from functools import partial
from http import HTTPStatus
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse

from recon.report.rendering import STATIC, plotly_script

from ..store.errors import NotFound
from .fragments import render_page

router = APIRouter(include_in_schema=False)

# A requested name is looked up here and never joined to a folder, so no other file can be reached.
_STATIC_FOLDERS = (STATIC, Path(__file__).parent / "static")
_STATIC_FILES = {path.name: path for folder in _STATIC_FOLDERS for path in folder.iterdir()}


@router.get("/")
def shell(request: Request) -> Response:
    """Return the empty page, in which all others are shown."""
    return render_page("shell.html", wants_token=bool(request.app.state.settings.token))


@router.get("/static/{name}")
def static_file(request: Request, name: str) -> Response:
    """Return a script or a style sheet, or 304 if the browser has it already."""
    path = plotly_script() if name == "plotly.min.js" else _STATIC_FILES.get(name)
    if path is None:
        raise NotFound("The pages have no such file. Load the page again.")
    media_type = "text/css" if path.suffix == ".css" else "text/javascript"  # Windows's registry may say otherwise
    reply = FileResponse(path, media_type=media_type, stat_result=path.stat(), headers={"Cache-Control": "no-cache"})
    etag = reply.headers["etag"]
    if request.headers.get("if-none-match") == etag:
        return Response(status_code=HTTPStatus.NOT_MODIFIED, headers={"ETag": etag})
    return reply


@router.get("/docs")
def api_docs(request: Request) -> Response:
    """Return the page that describes the API, made from its OpenAPI document."""
    return render_page("docs.html", api=request.app.openapi(), pretty=partial(json.dumps, indent=1))
