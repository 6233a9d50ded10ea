"""Describes request bodies that the routes parse themselves."""

from typing import Any

from fastapi import FastAPI
from pydantic import BaseModel

_SCHEMAS: dict[str, Any] = {}


def request_body(schema: type[BaseModel], examples: dict[str, Any]) -> dict[str, Any]:
    """A route's `openapi_extra`."""
    described = schema.model_json_schema(ref_template="#/components/schemas/{model}")
    _SCHEMAS.update(described.pop("$defs", {}))
    content = {"schema": described, "examples": {name: {"value": value} for name, value in examples.items()}}
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


def add_components(app: FastAPI) -> None:
    app.openapi().setdefault("components", {}).setdefault("schemas", {}).update(_SCHEMAS)
