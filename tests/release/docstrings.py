"""Holds that `help()` is enough for the public API. `make lint` runs this file.

Ruff asks for a docstring everywhere. This asks more of what users call: each argument and each option under
`Parameters`, a `Returns` section if anything is returned, each field under `Attributes`, and typed `**options`.
"""

import dataclasses
import inspect
import re
import sys
import textwrap
from functools import cached_property
from importlib import import_module

import surface
from pydantic import BaseModel

import recon

# These take keywords that no list could give: the settings of a user's own kind, and any function's arguments.
OPEN_ENDED = (recon.Flowsheet.unit, recon.Workers.submit)


def sections_of(docstring):
    """The text of each section of a NumPy-style docstring, by its heading."""
    _, *headings_and_texts = re.split(r"^(\w[\w ]*)\n-{3,}\n", docstring or "", flags=re.MULTILINE)
    return dict(zip(headings_and_texts[::2], headings_and_texts[1::2], strict=True))


def names_in(section):
    """The names that a section describes. Several may share a line: `inlets, outlets : list`."""
    heads = re.findall(r"^(\S[^:\n]*)(?::.*)?\n +\S", section, flags=re.MULTILINE)
    return {name.strip(" *") for head in heads for name in head.split(",")}


def options_in(section):
    """The options that are described below `**options`, or named there with a pointer to another function."""
    nested = "".join(re.findall(r"^\*\*\w+.*\n((?:(?: .*)?\n)*)", section + "\n", flags=re.MULTILINE))
    return names_in(textwrap.dedent(nested)) | set(re.findall(r"`(\w+)`", nested))


def function_faults(function, docstring):
    signature, sections = inspect.signature(function), sections_of(docstring)
    arguments = set()
    for parameter in signature.parameters.values():
        if parameter.kind != parameter.VAR_KEYWORD or function in OPEN_ENDED:
            arguments.add(parameter.name)
        elif surface.option_names(parameter) is None:
            yield f"**{parameter.name} is not typed as Unpack[a TypedDict]"
        else:
            arguments |= surface.option_names(parameter)
    arguments -= {"self", "cls"}
    described = names_in(sections.get("Parameters", ""))
    missing = arguments - described - options_in(sections.get("Parameters", ""))
    if missing:
        yield f"Parameters does not describe {', '.join(sorted(missing))}"
    unknown = described - arguments - set(signature.parameters)
    if unknown:
        yield f"Parameters describes {', '.join(sorted(unknown))}, which it does not take"
    if signature.return_annotation not in (None, "None") and not sections.keys() & {"Returns", "Yields"}:
        yield "it has no Returns section"


def field_names(kind):
    if issubclass(kind, BaseModel):
        return set(kind.model_fields)
    if dataclasses.is_dataclass(kind):
        return {field.name for field in dataclasses.fields(kind) if not field.name.startswith("_")}
    return set(getattr(kind, "_fields", ()))


def public_methods(kind):
    """Each public method and property of a class, with the function behind it."""
    own_bases = [base for base in reversed(kind.__mro__) if base.__module__.startswith("recon")]
    members = {name: member for base in own_bases for name, member in vars(base).items()}
    for name, member in members.items():
        promised = name in surface.ONLY[kind].split() if kind in surface.ONLY else not name.startswith(("_", "model_"))
        if not promised:
            continue
        if isinstance(member, property):
            yield name, member.fget
        elif isinstance(member, cached_property):
            yield name, member.func
        elif isinstance(member, classmethod | staticmethod):
            yield name, member.__func__
        elif inspect.isfunction(member):
            yield name, member


def class_faults(kind):
    docstring = inspect.getdoc(kind)
    undescribed = field_names(kind) - names_in(sections_of(docstring).get("Attributes", ""))
    if undescribed:
        yield "", f"Attributes does not describe {', '.join(sorted(undescribed))}"
    if kind in surface.CONSTRUCTED:
        yield from (("", fault) for fault in function_faults(kind.__init__, docstring))
    for name, function in public_methods(kind):
        yield from ((f".{name}", fault) for fault in function_faults(function, inspect.getdoc(function)))


def faults():
    """A line for each thing that the public API's docstrings lack."""
    exported = [getattr(package, name) for package in map(import_module, surface.PACKAGES) for name in package.__all__]
    for public in dict.fromkeys([*exported, *surface.RETURNED, *surface.EXAMPLES]):
        place = f"{public.__module__}.{public.__qualname__}"
        if inspect.isclass(public):
            yield from (f"{place}{member}: {fault}" for member, fault in class_faults(public))
        else:
            yield from (f"{place}: {fault}" for fault in function_faults(public, inspect.getdoc(public)))


if __name__ == "__main__":
    sys.exit("\n".join(faults()) or None)
