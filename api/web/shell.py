"""What loads without a token: the empty page, its files, and the description of the API."""

import json
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse

from recon.report.blocks import STATIC, plotly_script

from ..store.common import Missing
from .fragments import page

router = APIRouter(include_in_schema=False)
_FILES = {path.name: path for folder in (STATIC, Path(__file__).parent / "static") for path in folder.iterdir()}


@router.get("/")
def shell(request: Request) -> Response:
    return page("shell.html", wants_token=bool(request.app.state.settings.token))


@router.get("/static/{name}")
def static_file(request: Request, name: str) -> Response:
    if (path := plotly_script() if name == "plotly.min.js" else _FILES.get(name)) is None:
        raise Missing("The pages have no such file. Load the page again.")
    kind = "text/css" if path.suffix == ".css" else "text/javascript"  # Windows may have other ideas
    reply = FileResponse(path, media_type=kind, stat_result=path.stat(), headers={"Cache-Control": "no-cache"})
    if request.headers.get("if-none-match") == reply.headers["etag"]:
        return Response(status_code=304, headers={"ETag": reply.headers["etag"]})
    return reply


@router.get("/docs")
def api_docs(request: Request) -> Response:
    return page("docs.html", api=request.app.openapi(), pretty=lambda value: json.dumps(value, indent=1))
