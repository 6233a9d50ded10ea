"""A small plant and its simulated history, with markup in its names."""

import numpy as np
import pandas as pd

import recon

MARKUP = "</script><b>%{x}<img src=x onerror=f()>"
SPIKE = 400.0


def bypass_line():
    plant = recon.Flowsheet("<b>line</b>", uom={"flow": "t/h"})
    plant.splitter("<b>tee</b>", inlet="feed", outlets=["hot", "bypass"])
    plant.process("cooler", inlets="hot", outlets="cold")
    plant.mixer("join", inlets=["cold", "bypass"], outlet="product")
    plant.temporary("bypass", open_when="XV > 0.5")
    for tag, stream in (("F1", "feed"), ("F2", "hot"), (MARKUP, "cold"), ("F4", "product"), ("F5", "bypass")):
        plant.sensor(tag, f"{stream}.flow", sigma=1.0)
    plant.kpi("share", "hot.flow/feed.flow")
    return plant


def bypass_history():
    """100 t/h with one spike, a shutdown, then 140 with the bypass open and F2 reading 12 high."""
    random, rows = np.random.default_rng(0), np.arange(1400)
    feed = np.interp(rows, [0, 500, 520, 700, 730], [100, 100, 0, 0, 140])
    bypass = 20.0 * (rows >= 730)
    flows = {"F1": feed, "F2": feed - bypass + 12 * (rows >= 730), MARKUP: feed - bypass, "F4": feed}
    columns = {tag: random.normal(flow, 0.5) for tag, flow in flows.items()}
    columns |= {"F5": random.normal(bypass, 0.025 * bypass), "XV": bypass / 20}
    columns["F1"][200] = SPIKE
    return pd.DataFrame(columns, pd.date_range("2024-05-01", periods=len(rows), freq="min", name="time"))
