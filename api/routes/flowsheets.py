"""/flowsheets: stores flowsheets by name, in versions."""

from typing import Annotated, Any, Literal

import orjson
import yaml
from fastapi import APIRouter, Header, Response
from pydantic import Field

from recon.flowsheets import BUILT_IN
from recon.model.document import Document
from recon.model.files import YAML_LINE_WIDTH, parse_yaml

from ..http.bodies import RawBody, parse_json_body
from ..http.openapi import request_body
from ..http.problems import problem_responses
from ..http.replies import Page, json_reply
from ..limits import YAML_COST, require_within_limit
from ..schemas import OpenApiType, require_name
from ..service import TheService
from ..settings import Settings
from ..store import flowsheets
from ..store.flowsheets import NamedFlowsheet, Version
from .reconcile import EXAMPLE_FLOWSHEET

router = APIRouter(prefix="/flowsheets", tags=["flowsheets"], responses=problem_responses(404))

_BEFORE_JSON = b"\xef\xbb\xbf \t\r\n"  # the bytes of a byte order mark, and white space


class StoredFlowsheet(Version):
    """One version of a flowsheet, with its document."""

    document: Annotated[dict[str, Any], OpenApiType(Document)]
    versions: list[Version] = Field(description="All stored versions of the name, the newest first.")


@router.get("")
def list_flowsheets(service: TheService) -> Page[Version]:
    """List the newest version of each stored flowsheet, and then the built-in ones that no stored one hides."""
    stored = flowsheets.list_newest(service.store)
    stored_names = {entry.name for entry in stored}
    built_in = [_built_in_version(name) for name in BUILT_IN if name not in stored_names]
    return Page(items=[*stored, *built_in], next=None)


@router.put(
    "/{name}",
    responses={201: {"model": Version}, **problem_responses(400, 413)},
    openapi_extra=request_body(Document, {"a line with three meters": EXAMPLE_FLOWSHEET}),
)
def store_flowsheet(
    service: TheService,
    name: str,
    body: RawBody,
    response: Response,
    content_type: Annotated[str, Header(include_in_schema=False)] = "",
) -> Version:
    """Check a document, in JSON or YAML, and store it as the name's next version. An unchanged one makes none."""
    require_name(name)
    document = _parse_document(body, content_type, service.settings)
    flowsheet = service.flowsheet_cache.from_document(document)
    named = NamedFlowsheet(name=name, version=None, flowsheet=flowsheet)
    saved = flowsheets.save(service.store, name, named.document_json)
    response.status_code = 201 if saved.is_new else 200
    return saved.version


@router.get("/{name}", response_model=StoredFlowsheet, responses={200: {"content": {"application/yaml": {}}}})
def get_flowsheet(service: TheService, name: str, format: Literal["json", "yaml"] = "json") -> Response:
    """Return a flowsheet's newest version, or `name@version`. As YAML, the reply is the document alone."""
    named = service.flowsheet_cache.find(name)
    if format == "yaml":
        document = orjson.loads(named.document_json)
        text = yaml.safe_dump(
            document, sort_keys=False, allow_unicode=True, default_flow_style=None, width=YAML_LINE_WIDTH
        )
        return Response(text, media_type="application/yaml")

    versions = flowsheets.list_versions(service.store, named.name)
    matching = [entry for entry in versions if entry.version == named.version]
    version = matching[0] if matching else _built_in_version(named.name)
    reply = {
        **version.model_dump(mode="json"),
        "document": orjson.Fragment(named.document_json),
        "versions": [entry.model_dump(mode="json") for entry in versions],
    }
    return json_reply(reply)


@router.delete("/{name}", status_code=204, responses=problem_responses(409))
def delete_flowsheet(service: TheService, name: str) -> None:
    """Delete all versions of a flowsheet, unless a monitor uses it. Stored runs and jobs keep their own copies."""
    flowsheets.delete(service.store, name)


def _parse_document(body: bytes, content_type: str, settings: Settings) -> Any:
    """Parse a body as JSON or as YAML."""
    if _is_json(body, content_type):
        return parse_json_body(body)
    what = f"YAML counts {YAML_COST} times its size, and so the body's bytes number"
    require_within_limit(len(body) * YAML_COST, "max_body_bytes", settings, what, "Send it as JSON")
    return parse_yaml(body)


def _is_json(body: bytes, content_type: str) -> bool:
    """Tell JSON from YAML by the header. If that names neither, as curl's default does not, tell it by the start."""
    if "yaml" in content_type:
        return False
    return "json" in content_type or body.lstrip(_BEFORE_JSON).startswith(b"{")


def _built_in_version(name: str) -> Version:
    # A stored flowsheet that is deleted while it is being read comes here too.
    summary = BUILT_IN[name].summary if name in BUILT_IN else None
    return Version(name=name, version=None, created=None, built_in=True, summary=summary)
