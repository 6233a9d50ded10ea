"""One span of a large plant: against NeqSim and bare IPOPT, and from 10,000 to 100,000 variables."""

import time

import numpy as np

from recon import Flowsheet

from .measuring import BareIpopt, in_own_process, report, seconds
from .plants import long_plant


def from_document(variables):
    """Run in its own process: prints the seconds from the document to the result."""
    Flowsheet.from_document(long_plant(20, 3, 0.2)[0]).check()  # imports
    document, readings = long_plant(variables // 4, 3, 0.2)
    began = time.perf_counter()
    result = Flowsheet.from_document(document).reconcile(readings)
    assert result.status != "failed" and len(result.variables) == variables
    print(time.perf_counter() - began)


def neqsim(document, readings):
    """Seconds and objective, or None without NeqSim and Java."""
    try:
        from neqsim import jneqsim
    except ImportError:
        return None
    package = jneqsim.process.util.reconciliation
    engine, sensors = package.DataReconciliationEngine(), document["sensors"]
    for tag, sensor in sensors.items():
        engine.addVariable(package.ReconciliationVariable(tag, readings[tag], sensor["sigma"]))
    streams = [sensor["measures"].removesuffix(".flow") for sensor in sensors.values()]
    for unit in document["units"].values():
        engine.addConstraint([float((s in unit["inlets"]) - (s in unit["outlets"])) for s in streams])
    began = time.perf_counter()
    result = engine.reconcile()
    return time.perf_counter() - began, result.getChiSquareStatistic()


def main():
    document, readings = long_plant(2001, 0, 0.0)
    plant = Flowsheet.from_document(document)
    objective = plant.reconcile(readings, gross_errors="none").objective
    linear = seconds(lambda: plant.reconcile(readings), 5)
    report("Linear network of 2,001 measured flows, once compiled", f"{1e3 * linear:.1f} ms")
    cold = seconds(lambda: Flowsheet.from_document(document).reconcile(readings))
    report("The same from its document", f"{1e3 * cold:.0f} ms")
    if baseline := neqsim(document, readings):
        np.testing.assert_allclose(baseline[1], objective, rtol=1e-6)
        report(f"Once compiled, against NeqSim ({baseline[0]:.1f} s)", f"{baseline[0] / linear:.0f} x", "at least 100")
    else:
        report("Against NeqSim", "skipped", "needs Java and `pip install neqsim`")

    document, readings = long_plant(2500, 3, 0.2)
    plant = Flowsheet.from_document(document)
    bare = BareIpopt(plant, readings)
    np.testing.assert_allclose(bare.objectives(1), plant.reconcile(readings, gross_errors="none").objective, rtol=1e-5)
    ipopt, ours = seconds(lambda: bare.objectives(1)), seconds(lambda: plant.reconcile(readings))
    report(
        f"Bilinear, 10,000 variables ({ours:.2f} s) against bare IPOPT ({ipopt:.2f} s)",
        f"{ours / ipopt:.2f} x",
        "at most 2",
    )

    runs = [
        in_own_process("-c", f"from {__name__} import from_document; from_document({n})") for n in (10_000, 100_000)
    ]
    (small, small_memory), (large, large_memory) = ((float(out), memory) for _, memory, out in runs)
    report(
        f"Document to result, 100,000 ({large:.1f} s) against 10,000 ({small:.1f} s)",
        f"{large / small:.1f} x",
        "at most 15",
    )
    report(
        f"Their peak memory ({large_memory:.0f} MB, {small_memory:.0f} MB)",
        f"{large_memory / small_memory:.1f} x",
        "at most 15; under 2,000 MB",
    )
