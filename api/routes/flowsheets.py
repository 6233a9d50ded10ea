"""/flowsheets."""

from typing import Annotated, Any, Literal

import orjson
import yaml
from fastapi import APIRouter, Depends, Header, Response

from recon.flowsheets import BUILT_IN
from recon.model.document import Document
from recon.model.files import parse_yaml

from ..http.access import parsed, raw_body
from ..http.openapi import request_body
from ..http.problems import documented
from ..http.replies import Page, json_reply
from ..limits import require
from ..schemas import Described, require_name
from ..service import TheService
from ..store import flowsheets
from ..store.flowsheets import Edition, Version
from .reconcile import LINE

router = APIRouter(prefix="/flowsheets", tags=["flowsheets"], responses=documented(404))

_YAML_COST = 32  # its parser takes so many times longer than JSON's


class StoredFlowsheet(Version):
    document: Annotated[dict[str, Any], Described(Document)]
    versions: list[Version]


@router.get("")
def list_flowsheets(service: TheService) -> Page[Version]:
    """The newest version of each stored one, then the built-in ones that no stored one hides."""
    stored = {entry.name: entry for entry in flowsheets.newest(service.store)}
    built_in = [_built_in(name) for name in BUILT_IN if name not in stored]
    return Page(items=[*stored.values(), *built_in], next=None)


@router.put(
    "/{name}",
    responses={201: {"model": Version}, **documented(400, 413)},
    openapi_extra=request_body(Document, {"a line with three meters": LINE}),
)
def store_flowsheet(
    service: TheService,
    name: str,
    body: Annotated[bytes, Depends(raw_body)],
    response: Response,
    content_type: Annotated[str, Header(include_in_schema=False)] = "",
) -> Version:
    """Check a document, in JSON or YAML, and store it as the name's next version. An unchanged one makes none."""
    require_name(name)
    if "yaml" not in content_type and ("json" in content_type or body.lstrip(b"\xef\xbb\xbf \t\r\n")[:1] == b"{"):
        document = parsed(body)
    else:
        counted = f"YAML counts {_YAML_COST} times its size, and so the body's bytes number"
        require(len(body) * _YAML_COST, "max_body_bytes", service.settings, counted, "Send it as JSON")
        document = parse_yaml(body)
    version, is_new = flowsheets.save(
        service.store, name, Edition(name, None, service.library.checked(document)).content
    )
    response.status_code = 201 if is_new else 200
    return version


@router.get("/{name}", response_model=StoredFlowsheet, responses={200: {"content": {"application/yaml": {}}}})
def get_flowsheet(service: TheService, name: str, format: Literal["json", "yaml"] = "json") -> Response:
    """The newest version, or `name@version`. As YAML, the document alone."""
    edition = service.library.find(name)
    if format == "yaml":
        text = yaml.safe_dump(
            orjson.loads(edition.content), sort_keys=False, allow_unicode=True, default_flow_style=None, width=110
        )
        return Response(text, media_type="application/yaml")
    versions = flowsheets.versions(service.store, edition.name)
    this = next((entry for entry in versions if entry.version == edition.version), None) or _built_in(edition.name)
    listed = [entry.model_dump(mode="json") for entry in versions]
    return json_reply(this.model_dump(mode="json") | {"document": orjson.Fragment(edition.content), "versions": listed})


@router.delete("/{name}", status_code=204, responses=documented(409))
def delete_flowsheet(service: TheService, name: str) -> None:
    """All its versions. Stored runs and jobs keep their own copies."""
    flowsheets.delete(service.store, name)


def _built_in(name: str) -> Version:
    summary = BUILT_IN[name].summary if name in BUILT_IN else None
    return Version(name=name, version=None, created=None, built_in=True, summary=summary)
