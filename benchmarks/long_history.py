"""A simulated year of one-minute data for 200 tags through `recon run`: wall time and peak memory."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from recon import Flowsheet

from .measuring import in_own_process, report
from .steady_state import noise

ROWS, TAGS = 525_600, 200
BIASED = "FI99"


def plant():
    """A header with 66 draws, each metered twice, and a meter after each. FI0 and FI199 are twins on the feed."""
    flowsheet, shares = Flowsheet("header", uom={"flow": "t/h"}), {}
    meters = [("main0", 1.0)]
    for draw in range(66):
        flowsheet.splitter(f"tee{draw}", inlet=f"main{draw}", outlets=[f"draw{draw}", f"main{draw + 1}"])
        meters += [(f"draw{draw}", 0.01), (f"draw{draw}", 0.01), (f"main{draw + 1}", 0.99 - 0.01 * draw)]
    for number, (stream, share) in enumerate([*meters, meters[0]]):
        flowsheet.sensor(f"FI{number}", f"{stream}.flow", tolerance="2%")
        shares[f"FI{number}"] = share
    return flowsheet, shares


def write_history(path, shares):
    """A new load twice a day, a week's shutdown, and a meter that reads 15% high for the second half year."""
    random = np.random.default_rng(0)
    load = np.repeat(random.uniform(800, 1200, ROWS // 720), 720)
    load[200_000:210_080] = 0.0
    load = pd.Series(load).ewm(span=20).mean().to_numpy()
    times = pd.date_range("2023-01-01", periods=ROWS, freq="min", unit="s")
    wiggles, writer = [noise(random, ROWS, 0.6) for _ in range(8)], None
    offsets = random.integers(ROWS, size=TAGS)
    for rows in np.array_split(np.arange(ROWS), 20):
        table = {"time": times[rows]}
        for at, (tag, share) in enumerate(shares.items()):
            wiggle = wiggles[at % 8][(rows + offsets[at]) % ROWS]
            values = share * (load[rows] + 5 * wiggle) * (1 + 0.15 * (tag == BIASED) * (rows > ROWS // 2))
            table[tag] = pa.array(values.round(4), mask=random.random(len(rows)) < 0.002)
        table = pa.table(table)
        writer = writer or csv.CSVWriter(path, table.schema)
        writer.write(table)
    writer.close()


def main():
    flowsheet, shares = plant()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        flowsheet.save(folder / "plant.json")
        write_history(folder / "year.csv", shares)
        files = (folder / "plant.json", folder / "year.csv", "--out", folder / "out")
        taken, peak, _ = in_own_process("-m", "recon", "run", *files, "--workers", "0")
        found = json.loads((folder / "out" / "results.json").read_text())
        report(f"CSV of {ROWS:,} rows and {len(shares)} tags", f"{(folder / 'year.csv').stat().st_size / 1e6:,.0f} MB")
    report("recon run, wall time", f"{taken:.0f} s")
    report("recon run, peak resident memory", f"{peak:,.0f} MB", "under 4,000 MB")
    report(
        "Spans, and the share of time that was steady",
        f"{len(found['results'])}, {found['statistics']['steady_share']:.0%}",
    )
    report("First suspect", "{name}, {share:.0%}".format(**found["suspects"][0]), f"{BIASED}, about 50%")
