"""Schemathesis on every route of a throwaway loopback service: python -m benchmarks.fuzzing EXAMPLES.

Half of the names and ids that it sends are real, so that it gets past the 404s.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from .serving import serving

SETTINGS = """
[dictionaries.names]
values = ["cooling_water", "stored", "stored@1"]
[dictionaries.ids]
values = ["{run}", "{upload}"]
[dictionaries.files]
values = ["stored", "history", "request.json"]

[parameters]
"path.name" = {{ dictionary = "files", probability = 0.5 }}
"path.id" = {{ dictionary = "ids", probability = 0.5 }}
"query.flowsheet" = {{ dictionary = "names", probability = 0.5 }}
"body.flowsheet" = {{ dictionary = "names", probability = 0.5 }}
"body.upload" = {{ dictionary = "ids", probability = 0.5 }}
"query.seconds" = 0
"query.wait" = 0
"""


def fuzz(examples):
    database = {"RECON_DATABASE": url} if (url := os.environ.get("RECON_TEST_POSTGRES")) else {}
    # A full queue answers 503 by design, which would count as a failure.
    limits = {"RECON_MAX_JOBS": "1000000", "RECON_MAX_MONITORS": "1000000"}
    with serving(**limits, **database) as client, tempfile.TemporaryDirectory() as folder:
        document = client.get("/flowsheets/cooling_water").json()["document"]
        client.put("/flowsheets/stored", json=document).raise_for_status()
        client.put("/monitors/stored", json={"flowsheet": "stored"}).raise_for_status()
        body = {"flowsheet": "stored", "spans": [{"readings": {"FI1": 100}}], "store": True}
        run = client.post("/reconcile", json=body).json()["run"]
        upload = client.post("/uploads", content=b"FI1,FI2\n100,64\n").json()["id"]
        Path(folder, "schemathesis.toml").write_text(SETTINGS.format(run=run, upload=upload))
        command = [Path(sys.executable).with_name("schemathesis"), "run", str(client.base_url.join("/openapi.json"))]
        command += ["--checks=not_a_server_error", f"--max-examples={examples}", "--seed=1", "--continue-on-failure"]
        command += ["--phases=examples,coverage,fuzzing", "--suppress-health-check=all", "--request-timeout=120"]
        # Deleting comes last, so that the other routes have something to work on.
        return max(
            subprocess.run([*command, f"--{which}-method=DELETE"], cwd=folder).returncode
            for which in ("exclude", "include")
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("examples", type=int, help="for each route")
    sys.exit(fuzz(parser.parse_args().examples))
