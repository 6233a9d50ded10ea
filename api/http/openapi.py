"""Describes request bodies that the routes parse themselves, and holds queries to what is described."""

from typing import Any

from fastapi import FastAPI, Request
from pydantic import BaseModel

from recon.errors import InputError, did_you_mean, listing

_SCHEMAS: dict[str, Any] = {}


def request_body(schema: type[BaseModel], examples: dict[str, Any]) -> dict[str, Any]:
    """A route's `openapi_extra`."""
    described = schema.model_json_schema(ref_template="#/components/schemas/{model}")
    _SCHEMAS.update(described.pop("$defs", {}))
    content = {"schema": described, "examples": {name: {"value": value} for name, value in examples.items()}}
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


def add_components(app: FastAPI) -> None:
    app.openapi().setdefault("components", {}).setdefault("schemas", {}).update(_SCHEMAS)


async def require_known_parameters(request: Request) -> None:
    """FastAPI ignores an unknown parameter and all but the last of a repeated one, and so would delete too much."""
    if not request.scope["query_string"]:
        return
    route = request.app.openapi()["paths"][request.scope["route"].path][request.method.lower()]
    known = {own["name"]: own["schema"] for own in route.get("parameters", ()) if own["in"] == "query"}
    for name in request.query_params:
        if name not in known:
            hint = did_you_mean(name, known) or f" This route takes {listing(known, 20) or 'none'}."
            raise InputError(f"{name[:80]}: there is no such parameter.{hint}")
        is_list = any(form.get("type") == "array" for form in known[name].get("anyOf", [known[name]]))
        if not is_list and len(request.query_params.getlist(name)) > 1:
            raise InputError(f"{name}: it is given more than once. Give it once, and send a request for each.")
