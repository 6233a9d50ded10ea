"""Many spans of a small plant: the library and the service against IPOPT alone, and a long backfill."""

import shutil
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import orjson
import pyomo.environ as pyo

from .measuring import BareIpopt, in_own_process, report, seconds
from .plants import noisy_case
from .serving import serving

SPANS, SAMPLE = 3457, 300


def through_pyomo(plant, table):
    """Seconds per span for Pyomo calling a solver executable, with the model built once."""
    # The binary itself: the `pounce` on the path is a Python script, whose start-up would flatter us.
    executable = shutil.which("ipopt") or Path(find_spec("pounce").origin).parent / "bin" / "pounce"
    solver, model = pyo.SolverFactory("ipopt", executable=str(executable)), plant.to_pyomo(table.iloc[0])

    def solve_all():
        for _, readings in table.iterrows():
            model.reading.store_values(readings.to_dict())
            pyo.assert_optimal_termination(solver.solve(model))

    return seconds(solve_all, 1) / len(table), Path(executable).name, pyo.value(model.objective)


def main():
    plant, table = noisy_case("membrane", SPANS)
    plain = plant.reconcile(table[:SAMPLE], gross_errors="none").spans.objective.to_numpy()
    bare = BareIpopt(plant, table[:SAMPLE])
    np.testing.assert_allclose(bare.objectives(SAMPLE), plain, rtol=1e-4)
    # In turns, so that a busy spell on the machine slows both.
    turns = [
        (seconds(lambda: bare.objectives(SAMPLE), 1), seconds(lambda: plant.reconcile(table, workers=0), 1))
        for _ in range(5)
    ]
    ipopt, library = np.min(turns, axis=0) / (SAMPLE, SPANS)
    pyomo, executable, objective = through_pyomo(plant, table[:60])
    np.testing.assert_allclose(objective, plain[59], rtol=1e-4)
    with serving(RECON_WORKERS="1") as client:
        body = orjson.dumps(
            {"flowsheet": plant.to_document(), "spans": [{"readings": r} for r in table.to_dict("records")]}
        )
        http = seconds(lambda: client.post("/reconcile", content=body).raise_for_status()) / SPANS

    report("Bare IPOPT, per membrane span", f"{1e3 * ipopt:.2f} ms")
    report(f"Pyomo calling {executable}, per span", f"{1e3 * pyomo:.1f} ms")
    report("Library, default options, per span", f"{1e3 * library:.3f} ms")
    report("POST /reconcile, per span", f"{1e3 * http:.3f} ms")
    report("Library against bare IPOPT", f"{ipopt / library:.1f} x", "at least 10")
    report("Library against Pyomo", f"{pyomo / library:.0f} x", "at least 50")
    report("POST /reconcile against bare IPOPT", f"{ipopt / http:.1f} x", "at least 6")

    with tempfile.TemporaryDirectory() as folder:
        plant.save(flowsheet := Path(folder, "membrane.json"))
        times = {}
        for count in (10, 25_000, 100_000):
            noisy_case("membrane", count)[1].to_csv(path := Path(folder, "spans.csv"), index=False)
            times[count], memory, _ = in_own_process("-m", "recon", "reconcile", flowsheet, path, "--workers", 0)
    growth = (times[100_000] - times[10]) / (times[25_000] - times[10])
    report(
        f"100,000 spans from a file ({times[100_000]:.0f} s) against 25,000, less start-up",
        f"{growth:.1f} x",
        "4 is linear",
    )
    report("Their peak memory", f"{memory:.0f} MB", "under 1,000")
