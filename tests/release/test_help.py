"""The docstrings' examples run, and the typed keywords are those that the code takes."""

import doctest
import inspect
import re
import tomllib
from importlib import import_module
from typing import TypedDict, Unpack

import docstrings
import pytest
import surface
from support import ROOT

import recon
from recon.authoring import keywords
from recon.model import document
from recon.model.kinds import KINDS


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(parts if parts[0] == "recon" else ("recon", *parts)).removesuffix(".__init__")


SOURCES = {
    module_name(path): path.read_text(encoding="utf-8")
    for folder in ("recon", "api", "flowsheets")
    for path in sorted((ROOT / folder).rglob("*.py"))
}
# By convention, `XKeywords` types the keywords that the schema `X` of the same module checks.
KEYWORDS_BESIDE_SCHEMAS = [
    (module, name)
    for module, text in SOURCES.items()
    for name in re.findall(r"^class (\w+)Keywords\(", text, re.MULTILINE)
    if f"\nclass {name}(" in text
]


@pytest.mark.parametrize("module", [module for module, text in SOURCES.items() if ">>> " in text])
def test_the_examples_in_docstrings_run(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    failed, attempted = doctest.testmod(import_module(module))
    assert attempted and not failed


@pytest.mark.parametrize(("module", "name"), KEYWORDS_BESIDE_SCHEMAS)
def test_typed_options_are_the_keys_of_their_schema(module, name):
    home = import_module(module)
    assert set(getattr(home, f"{name}Keywords").__annotations__) == set(getattr(home, name).model_fields)


@pytest.mark.parametrize("name", ["Fluid", "Kind", "Substance"])
def test_typed_definitions_are_the_keys_of_the_document(name):
    assert set(getattr(keywords, f"{name}Keywords").__annotations__) == set(getattr(document, name).model_fields)


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_has_a_method_whose_typed_settings_are_those_that_it_takes(kind):
    plant = recon.Flowsheet(components=["CO2"], uom={"flow": "t/h"})
    sides = {"hot": ["a", "b"], "inlets": ["a", "c"], "outlets": ["b", "d"]} if kind == "exchanger" else {}
    plant.unit("u", kind, **{"inlets": "a", "outlets": "b"} | sides, zzzz=1)
    plant.stream(["a", "b", "c", "d"] if sides else ["a", "b"], fluid="water", phase="liquid")
    with pytest.raises(recon.InputError, match="The keys here are") as refusal:
        plant.to_document()
    taken = set(str(refusal.value).partition("The keys here are ")[2].rstrip(".").split(", "))

    typed = surface.option_names(inspect.signature(getattr(recon.Flowsheet, kind)).parameters["settings"])
    assert taken - typed <= {"kind", "inlets", "outlets", "hot"}, "add these to its TypedDict in authoring/keywords.py"
    # These are Python's alone, or need reactions or steam.
    assert typed - taken <= {"inlet", "outlet", "extent", "isentropic_superheat"}


def test_the_docstring_check_finds_what_is_missing():
    class Keywords(TypedDict):
        alpha: float

    def function(first, second, **options: Unpack[Keywords]) -> int:
        """Do something.

        Parameters
        ----------
        first, third : int
            Described.
        second : int
        """

    def untyped(**options) -> None:
        """Do something."""

    assert list(docstrings.function_faults(function, inspect.getdoc(function))) == [
        "Parameters does not describe alpha, second",
        "Parameters describes third, which it does not take",
        "it has no Returns section",
    ]
    assert list(docstrings.function_faults(untyped, "")) == ["**options is not typed as Unpack[a TypedDict]"]


def test_every_folder_of_source_is_installed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    sources = [path for folder in ("recon", "api", "flowsheets") for path in (ROOT / folder).rglob("*.py")]
    assert set(listed) == {module_name(path.with_name("__init__.py")) for path in sources}
