"""What users program against, and what they have stored, keeps working."""

import json
import shutil
from pathlib import Path

import jsonschema
import pytest
import surface
import yaml
from fastapi.testclient import TestClient
from support import CASES

import recon
from recon.api.app import create_app
from recon.api.settings import Settings
from recon.flowsheets import BUILT_IN

STORED = Path(__file__).with_name("format_1")
READINGS = {"FI1": 30.0, "FI2": 250.0, "FI3": 5.2, "NI1": 4.1, "FI4": 146.0, "HV-7": 1}


def test_the_public_surface_is_as_listed():
    listed, present = set(surface.SNAPSHOT.read_text().splitlines()), set(surface.surface())
    assert sorted(listed - present) == [], "these would break users' programs"
    assert sorted(present - listed) == [], "if these are meant to be public, run tests/release/surface.py"


def test_the_published_schemas_are_current_and_take_real_files():
    published = {name: json.loads((surface.SCHEMAS / f"{name}.schema.json").read_text()) for name in surface.FILES}
    assert published == surface.schemas()
    flowsheets = [case["request"]["flowsheet"] for case in CASES.values()]
    for document in flowsheets + [example.flowsheet().to_document() for example in BUILT_IN.values()]:
        jsonschema.validate(document, published["flowsheet"])
    for name, schema in published.items():
        jsonschema.validate(yaml.safe_load((STORED / f"{name}.yaml").read_text()), schema)
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate({"colour": "red"}, schema)


def test_files_of_format_1_open():
    plant = recon.load(STORED / "flowsheet.yaml")
    result = plant.reconcile(READINGS)
    assert (result.status, result.redundancy) == ("consistent", 1)
    assert result.imbalances.empty and result.variables.value["accepts.flow"] == pytest.approx(249.6, abs=0.2)
    assert recon.Study.load(STORED / "study.yaml").reconcile.gross_errors == "bayes"
    assert recon.design_sensors(plant, STORED / "design.yaml").chosen == ["FI5"]


def test_a_database_of_format_1_opens_whole(tmp_path):
    shutil.copytree(STORED / "data", tmp_path / "data")
    with TestClient(create_app(Settings(data=tmp_path / "data")), base_url="http://127.0.0.1") as client:
        assert client.get("/flowsheets/screen").json()["document"]["kpis"].keys() == {"production"}
        (run,) = client.get("/runs").json()["items"]
        (result,) = client.get(f"/runs/{run['id']}").json()["results"]
        (point,) = client.get("/trend", params={"flowsheet": "screen", "variable": "accepts.flow"}).json()["items"]
        assert point["value"] == result["variables"]["accepts.flow"]["value"] == pytest.approx(249.6, abs=0.2)
        assert client.get("/monitors/room").json()["flowsheet"] == "screen"
