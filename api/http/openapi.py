"""Adds to the OpenAPI description the bodies that routes parse themselves, and holds queries to what it describes."""

from typing import Any

from fastapi import FastAPI, Request
from pydantic import BaseModel

from recon.errors import MAX_QUOTED_NAME, InputError, did_you_mean, listing

from ..schemas import MAX_NAMES_IN_HINT

# The JSON Schemas of the models to which request bodies refer, by name. It is filled as the routes are imported.
_BODY_COMPONENTS: dict[str, Any] = {}


def request_body(schema: type[BaseModel], examples: dict[str, Any]) -> dict[str, Any]:
    """Describe a JSON body that its route validates by itself, and that FastAPI so knows nothing of.

    Parameters
    ----------
    schema : type of BaseModel
        The body's model. The models inside it are kept for `add_components`.
    examples : dict
        Bodies that work, by their titles.

    Returns
    -------
    dict
        The route's `openapi_extra`.
    """
    json_schema = schema.model_json_schema(ref_template="#/components/schemas/{model}")
    _BODY_COMPONENTS.update(json_schema.pop("$defs", {}))
    content = {"schema": json_schema, "examples": {title: {"value": body} for title, body in examples.items()}}
    return {"requestBody": {"required": True, "content": {"application/json": content}}}


def add_components(app: FastAPI) -> None:
    """Add the request bodies' models to the description. FastAPI makes that only once, so add all routes first."""
    components = app.openapi().setdefault("components", {})
    components.setdefault("schemas", {}).update(_BODY_COMPONENTS)


async def require_known_parameters(request: Request) -> None:
    """Refuse a query that could be misread.

    FastAPI ignores an unknown parameter, and all but the last of a repeated one. A request with a misspelt filter would
    then delete too much.

    Parameters
    ----------
    request : Request
        A request to a route that is in the OpenAPI description.

    Raises
    ------
    InputError
        If a parameter is not in that description, or is repeated and is no list.
    """
    if not request.scope["query_string"]:
        return
    known = _query_schemas(request)
    for name in request.query_params:
        if name not in known:
            hint = did_you_mean(name, known) or f" This route takes {listing(known, MAX_NAMES_IN_HINT) or 'none'}."
            raise InputError(f"{name[:MAX_QUOTED_NAME]}: there is no such parameter.{hint}")
        if len(request.query_params.getlist(name)) > 1 and not _takes_list(known[name]):
            raise InputError(f"{name}: it is given more than once. Give it once, and send a request for each.")


def _query_schemas(request: Request) -> dict[str, dict[str, Any]]:
    """Return the JSON Schema of each query parameter of a request's route, by name."""
    operations = request.app.openapi()["paths"][request.scope["route"].path]
    parameters = operations[request.method.lower()].get("parameters", ())
    return {parameter["name"]: parameter["schema"] for parameter in parameters if parameter["in"] == "query"}


def _takes_list(json_schema: dict[str, Any]) -> bool:
    alternatives = json_schema.get("anyOf", [json_schema])
    return any(alternative.get("type") == "array" for alternative in alternatives)
