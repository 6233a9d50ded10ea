"""Lists everything public, a line each. `python tests/release/surface.py` rewrites the list and the JSON Schemas."""

import dataclasses
import inspect
import json
from functools import cached_property
from importlib import import_module
from pathlib import Path

import typer
from pydantic import BaseModel

import recon
from recon.api.app import create_app
from recon.cli import COMMANDS
from recon.design.study import DesignStudy
from recon.model.document import Document

SNAPSHOT, SCHEMAS = Path(__file__).with_name("surface.txt"), Path(__file__).parents[2] / "docs" / "schemas"
PACKAGES = ("recon", "recon.history", "recon.report")
FILES = {"flowsheet": Document, "study": recon.Study, "design": DesignStudy}


def _arguments(name, function):
    """Positional arguments with their places, since those must not move; then each keyword."""
    for at, parameter in enumerate(p for p in inspect.signature(function).parameters.values() if p.name != "self"):
        place = f"{at}:" if parameter.kind <= parameter.POSITIONAL_OR_KEYWORD else ""
        optional = "?" if parameter.default is not parameter.empty or parameter.kind == parameter.VAR_KEYWORD else ""
        yield f"{name}({place}{parameter.name}{optional})"


def _members(name, kind):
    if issubclass(kind, BaseModel):
        yield from (f"{name}.{field}" for field in kind.model_fields)
        return
    if dataclasses.is_dataclass(kind):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind) if field.name[0] != "_")
    own = [base for base in kind.__mro__ if base.__module__.startswith("recon")]
    for member, value in (item for base in own for item in vars(base).items() if item[0][0] != "_"):
        yield f"{name}.{member}"
        if not isinstance(value, property | cached_property) and callable(getattr(kind, member)):
            yield from _arguments(f"{name}.{member}", getattr(kind, member))
    if kind in (recon.Flowsheet, recon.Workers):  # the others are returned, not constructed
        yield from _arguments(name, kind.__init__)


def _python():
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            value, full = getattr(package, name), f"python {package.__name__}.{name}"
            yield full
            if package is recon or getattr(recon, name, None) is not value:
                yield from _members(full, value) if inspect.isclass(value) else _arguments(full, value)


def _commands():
    for name in COMMANDS:
        app = typer.Typer(add_completion=False)
        app.command()(import_module(f"recon.cli.{name}").command)
        yield f"command {name}"
        yield from (
            f"command {name} {flag}" for parameter in typer.main.get_command(app).params for flag in parameter.opts
        )


def _keys(prefix, schema, root, seen=()):
    """Each key and each allowed word of a JSON Schema."""
    if "$ref" in schema and schema["$ref"] not in seen:
        target = root
        for step in schema["$ref"].split("/")[1:]:
            target = target[step]
        yield from _keys(prefix, target, root, (*seen, schema["$ref"]))
    yield from (f"{prefix} = {word}" for word in schema.get("enum", ()))
    for key, inner in schema.get("properties", {}).items():
        yield f"{prefix}.{key}"
        if key not in ("flowsheet", "study") or prefix.startswith("file"):  # listed once, as files
            yield from _keys(f"{prefix}.{key}", inner, root, seen)
    for inner in (*schema.get("anyOf", ()), schema.get("items"), schema.get("additionalProperties")):
        if isinstance(inner, dict):
            yield from _keys(prefix, inner, root, seen)


def _routes():
    spec = create_app().openapi()
    for path, methods in spec["paths"].items():
        for method, route in methods.items():
            yield (name := f"route {method.upper()} {path}")
            yield from (f"{name} ?{parameter['name']}" for parameter in route.get("parameters", ()))
            replies = (reply for status, reply in route["responses"].items() if status < "300")
            for side, part in (("body", route.get("requestBody", {})), *(("reply", reply) for reply in replies)):
                yield from _keys(
                    f"{name} {side}", part.get("content", {}).get("application/json", {}).get("schema", {}), spec
                )


def schemas():
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {name: dialect | model.model_json_schema() for name, model in FILES.items()}


def surface():
    files = (line for name, schema in schemas().items() for line in _keys(f"file {name}", schema, schema))
    return sorted({*_python(), *_commands(), *_routes(), *files})


if __name__ == "__main__":
    SNAPSHOT.write_text("\n".join(surface()) + "\n")
    SCHEMAS.mkdir(exist_ok=True)
    for name, schema in schemas().items():
        (SCHEMAS / f"{name}.schema.json").write_text(json.dumps(schema, indent=1) + "\n")
