"""Which constants and rules of the default steady-state detector matter.

Each constant that its source marks as "Tuned" is divided and multiplied by 1.5, and each rule is switched off. The
detector then runs on families of records, and the steady time that it misses and the transient time that it accepts are
compared with those of the defaults. The examples' histories and some real records have no known answer, so for them
only the rows that change are counted.

Give names to study only those: `python -m benchmarks.detector_constants MIN_DRIFT_LIMIT "slow ramps"`.
"""

import inspect
import re
import sys
from collections import defaultdict
from contextlib import contextmanager, suppress
from functools import cache
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

import recon
from recon.flowsheets import BUILT_IN
from recon.history import detect, prepare
from recon.history.steady_state import compression, cycles, drift, drift_limits, drift_rows, random_walk, windows
from recon.history.steady_state import noise as noise_model
from recon.history.steady_state.detectors import DETECTORS

from .steady_state import TENNESSEE, noise, simulated_record, tennessee_runs

MODULES = (windows, cycles, compression, noise_model, drift_limits, drift_rows, random_walk, drift)
FACTOR = 1.5
# A change matters if it moves an error rate of some family by this much.
MATTERS = 0.02
# Of each example, so many evenly spaced key tags are used, and so many rows of each.
EXAMPLE_TAGS = 4
EXAMPLE_ROWS = 6000


def _no_rows(values, *_):
    return np.zeros(len(values), bool)


# Each rule, with the module, the name and the replacement that switch it off.
RULES = {
    "cycles": (noise_model, "find_period", lambda *_: 0),
    "held tags": (noise_model, "steps_if_held", lambda *_: np.empty(0)),
    "drawn tags": (noise_model, "steps_if_drawn", lambda *_: np.empty(0)),
    "common slope": (noise_model, "COMMON_SLOPE_RATIO", 0.0),
    "excess smoothness": (noise_model, "EXCESS_SMOOTHNESS_POWER", 0.0),
    "measured drift": (noise_model, "_trimmed_drift_sd", lambda drifts, least, most: least),
    "ceiling on drift": (noise_model, "_drift_of_slowest_mixture", lambda *_: np.inf),
    "wandering": (noise_model, "WANDERING_AUTOCORRELATION", 1.0),
    "floor from accuracy": (drift_limits, "MIN_SCATTER_IN_SIGMAS", 0.0),
    "floor without noise": (drift_limits, "NOISELESS_SCATTER_SHARE", 0.0),
    "slow part": (drift_limits, "SLOW_PART_DRIFT_RATIO", np.inf),
    "white windows": (drift_limits, "WHITE_WINDOW_RATIO", 0.0),
    "local noise": (drift_limits, "_local_noise_ratio", lambda *_: 1.0),
    "end margins": (drift_rows, "END_MARGIN_SHARE", 0.0),
    "slow ramps": (drift, "find_slow_ramps", _no_rows),
    "islands on ramps": (drift_limits, "_long_spread_limit", lambda *_: -1.0),
    "onsets": (drift, "find_edges_of_changes", _no_rows),
    "random walks": (drift, "is_random_walk", lambda *_: False),
    "variogram levels off": (random_walk, "LEVELLED_OVER_WINDOW", 0.0),
    "variogram turns back": (random_walk, "TURNED_BACK_SHARE", 0.0),
    "median growth": (random_walk, "REQUIRED_MEDIAN_GROWTH", 0.0),
    "noisy regimes": (drift, "_noisy_regimes", lambda *_: []),
}


class Record(NamedTuple):
    """A prepared record, as the detector gets it."""

    family: str
    calls: list  # the detector's values and settings, for each key tag
    steady: np.ndarray | bool  # (rows,) the rows that are truly steady; False if none are, or it is not known
    transient: np.ndarray | bool  # likewise


class Effect(NamedTuple):
    """What a change does, beside the defaults. Rates are by family, and only of families that have such time."""

    missed: dict
    accepted: dict
    changed_rows: int

    @property
    def size(self):
        return max(abs(change) for change in [*self.missed.values(), *self.accepted.values()])


@contextmanager
def recorded_calls():
    """Collect the arguments of every call of the default detector."""
    calls = []

    def recording(values, settings):
        calls.append((values, settings))
        return drift.drift_test(values, settings)

    with mock.patch.dict(DETECTORS, drift=DETECTORS["drift"]._replace(test=recording)):
        yield calls


def record_of(family, frame, steady=False, transient=False, clean=None, **options):
    """Prepare a table, or one tag's one-minute readings, and keep what the detector is given."""
    if not isinstance(frame, pd.DataFrame):
        frame = pd.DataFrame({"A": 100 + frame}, pd.date_range("2024-01-01", periods=len(frame), freq="min"))
        options.setdefault("window", "1h")
    prepared = prepare(frame, clean=clean or {})
    with recorded_calls() as calls:
        detect(prepared, **options)
    return Record(family, calls, steady, transient)


def holds_and_ramps(rows, size, ramp_rows=120):
    """Return a level that ramps up after a third of the rows and steps back after two, and where it ramps."""
    time = np.arange(rows)
    progress = np.clip((time - rows // 3) / ramp_rows, 0, 1)
    return size * progress * (time < 2 * rows // 3), (progress > 0) & (progress < 1)


def stored_on_change(values, deadband):
    """Return the rows that a historian with this deadband stores."""
    stored = [0]
    for row, value in enumerate(values):
        if abs(value - values[stored[-1]]) > deadband:
            stored.append(row)
    return np.array(stored)


def benchmark_records():
    for autocorrelation in (0.0, 0.6, 0.9):
        for seed in (100, 101):
            frame, steady, transient = simulated_record(seed, autocorrelation)
            yield record_of(f"benchmark {autocorrelation}", frame, steady, transient)
        scatter = {tag: 10.0**place for place, tag in enumerate(frame)}
        yield record_of("benchmark, scatter given", frame, steady, transient, scatter=scatter)


def noise_records(random):
    """Steady throughout."""
    for _ in range(3):
        for rows in (500, 2000):
            yield record_of("slow noise", noise(random, rows, 0.95), steady=True)
            yield record_of("slow noise", noise(random, rows, 0.97), steady=True)
            mixed = noise(random, rows, 0) + noise(random, rows, 0.96)
            yield record_of("white and slow noise", mixed, steady=True)
        yield record_of("slow noise, scatter given", noise(random, 2000, 0.95), steady=True, scatter={"A": 1})
        yield record_of("slow noise, scatter given", noise(random, 2000, 0.99), steady=True, scatter={"A": 1})
        within_accuracy = 0.1 * noise(random, 2000, 0) + noise(random, 2000, 0.995)
        yield record_of("wandering within accuracy", within_accuracy, steady=True, sigmas={"A": 1})
        small_cycle = 0.05 * noise(random, 1200, 0) + 0.7 * np.sin(np.arange(1200) / random.uniform(3, 30))
        yield record_of("wandering within accuracy", small_cycle, steady=True, sigmas={"A": 1})


def random_walk_records(random):
    for _ in range(4):
        for rows in (500, 1500, 4000):
            yield record_of("random walks", noise(random, rows, 0).cumsum(), transient=True)
        walk = noise(random, 2000, 0).cumsum()
        yield record_of("noisy random walks", walk + 2 * noise(random, 2000, 0), transient=True)
        yield record_of("rounded random walks", 3 * np.round(walk / 3), transient=True)
        yield record_of("random walks, accuracy given", walk, transient=True, sigmas={"A": 0.7})


def compressed_records(random):
    time = np.arange(2400)
    level, ramping = holds_and_ramps(len(time), 15)
    truth = {"steady": ~ramping, "transient": ramping}
    for autocorrelation in (0.5, 0.8, 0.95):
        values = level + noise(random, len(time), autocorrelation)
        for size in (2, 3):
            yield record_of("rounded", size * np.round(values / size), **truth)
            stored = stored_on_change(values, size)
            yield record_of("held", values[stored[np.searchsorted(stored, time, "right") - 1]], **truth)
            yield record_of("drawn", np.interp(time, stored, values[stored]).round(2), **truth)
        stored = np.cumsum(random.choice([2, 3, 10, 40, 60], 200))
        zigzag = np.interp(time, stored, 2 * (-1) ** np.arange(200) + 0.5 * noise(random, 200, 0))
        yield record_of("drawn", (2 * level + zigzag).round(2), **truth)
        frozen = (time >= 200) & (time < 500)
        yield record_of("frozen", np.where(frozen, values[200], values), ~ramping & ~frozen, ramping)
    yield record_of("without noise", level / 7, clean={"keep": ["A"]}, **truth)
    yield record_of("without noise", np.full(600, 1 / 3), steady=True, clean={"keep": ["A"]})


def moving_records(random):
    time = np.arange(1200)
    for autocorrelation in (0.0, 0.5, 0.9):
        for period, size in ((6, 4), (13, 3), (60, 3), (60, 10), (150, 5), (250, 4), (400, 20)):
            cycle = size * np.sin(2 * np.pi * time / period)
            yield record_of("oscillations", cycle + noise(random, len(time), autocorrelation), transient=True)
        triangle = 0.3 * np.abs(time % 100 - 50)
        yield record_of("oscillations", triangle + noise(random, len(time), autocorrelation), transient=True)
        for sds_per_window in (0.8, 1.2, 2, 4):
            ramp = sds_per_window * time / 60 + noise(random, len(time), autocorrelation)
            yield record_of("ramps", ramp, transient=True)
            yield record_of("ramps, scatter given", ramp, transient=True, scatter={"A": 1})
        cycle = 3 * np.sin(time / 4) + noise(random, len(time), autocorrelation)
        yield record_of("oscillations, scatter given", cycle, transient=True, scatter={"A": 1})
        busy = (time % 400 > 100) & (time % 400 < 380)
        swings = 5 * noise(random, len(time), 0.9) * busy + noise(random, len(time), autocorrelation)
        yield record_of("mostly transient", swings, ~busy, busy)


def changing_noise_records(random):
    time = np.arange(1800)
    for autocorrelation in (0.0, 0.7):
        for ratio in (1.6, 2.5, 10):
            for noisy_rows in (150, 240, 1200):
                noisy = (time >= 300) & (time < 300 + noisy_rows)
                values = np.where(noisy, ratio, 1) * noise(random, len(time), autocorrelation) + 30 * ratio * noisy
                yield record_of("noise that changes with level", values, steady=True)


def short_records(random):
    for autocorrelation in (0.0, 0.7):
        for rows, window in ((60, 7), (120, 12), (180, 20), (300, 60)):
            for _ in range(2):
                level, ramping = holds_and_ramps(rows, 12, rows // 8)
                values = level + noise(random, rows, autocorrelation)
                yield record_of("short", values, ~ramping, ramping, window=f"{window}min")


def rare_records(random):
    """Steady throughout, and each saved by one rule."""
    time = np.arange(2000)
    for level in (0.7, 1.1, 1.3):
        stored = np.cumsum(random.choice([2, 3, 3, 4, 5, 60], 300))
        zigzag = np.interp(time, stored, 2 * (-1) ** np.arange(300) + 0.5 * noise(random, 300, 0))
        yield record_of("drawn, with long legs", zigzag.round(3), steady=True, window="30min")
        spell = (time >= 400) & (time < 550)
        yield record_of("a spell of white noise", np.where(spell, 6, 1) * noise(random, 2000, 0), steady=True)
        levels = np.select([time < 250, time < 260], [1 / 3, np.nan], level)[:1000]
        yield record_of("without noise, with a gap", levels, ~np.isnan(levels), clean={"keep": ["A"]})


def real_records():
    """Public data, if they are beside this checkout."""
    if TENNESSEE.exists():
        normal, step, trip = tennessee_runs(TENNESSEE)
        row = np.arange(len(normal))
        for scatter in ({}, normal.std().to_dict()):
            options = {"key_tags": list(normal), "window": "2h", "scatter": scatter}
            yield record_of("Tennessee Eastman", normal, steady=True, **options)
            yield record_of("Tennessee Eastman", step, row < 160, (row >= 180) & (row < 300), **options)
            yield record_of("Tennessee Eastman", trip, row < 160, row >= 278, **options)
    compressor = TENNESSEE.parent / "compressor" / "suct_pressure_barg.csv"
    if compressor.exists():
        yield record_of("compressor", recon.read(compressor).frame)


class DetectionDone(Exception):
    """Ends a run whose spans need not be reconciled."""


def example_records():
    def stop_after_detection(stage, done, total):
        if stage == "Finding steady states" and done == total:
            raise DetectionDone

    for name, example in BUILT_IN.items():
        if example.simulated_history:
            readings = example.simulated_history().readings[:EXAMPLE_ROWS]
            with recorded_calls() as calls, suppress(DetectionDone):
                recon.run(name, readings, workers=0, progress=stop_after_detection)
            yield Record("examples", calls[:: max(1, len(calls) // EXAMPLE_TAGS)], steady=False, transient=False)


@cache
def all_records():
    records = [*benchmark_records(), *real_records(), *example_records()]
    simulators = (
        noise_records,
        random_walk_records,
        compressed_records,
        moving_records,
        changing_noise_records,
        short_records,
        rare_records,
    )
    for seed, simulate in enumerate(simulators):
        records += simulate(np.random.default_rng(seed))
    return records


def detect_all():
    """Return, for each record, the steady rows of each key tag."""
    windows.noise_moments.cache_clear()  # its tables depend on constants
    return [np.array([drift.drift_test(*call).steady for call in record.calls]) for record in all_records()]


def error_rates(results):
    """Return the shares of steady time missed and of transient time accepted, each by family."""
    missed = defaultdict(list)
    accepted = defaultdict(list)
    for record, by_tag in zip(all_records(), results, strict=True):
        found = by_tag.all(axis=0)
        missed[record.family].append(~found[np.broadcast_to(record.steady, found.shape)])
        accepted[record.family].append(found[np.broadcast_to(record.transient, found.shape)])
    return _shares(missed), _shares(accepted)


def _shares(masks_by_family):
    joined = {family: np.concatenate(masks) for family, masks in masks_by_family.items()}
    return {family: mask.mean() for family, mask in joined.items() if len(mask)}


def effect_of(module, name, value, baseline):
    with mock.patch.object(module, name, value):
        results = detect_all()
    missed, accepted = error_rates(results)
    usually_missed, usually_accepted = error_rates(baseline)
    return Effect(
        missed={family: rate - usually_missed[family] for family, rate in missed.items()},
        accepted={family: rate - usually_accepted[family] for family, rate in accepted.items()},
        changed_rows=sum(int((new != old).sum()) for new, old in zip(results, baseline, strict=True)),
    )


def tuned_constants():
    """Return the module of each constant that stands under a comment that starts with "Tuned"."""
    found = {}
    for module in MODULES:
        for block in re.findall(r"^# Tuned.*\n(?:#.*\n)*((?:[A-Z_]+ = .*\n)+)", inspect.getsource(module), re.M):
            found |= dict.fromkeys(re.findall(r"^[A-Z_]+", block, re.M), module)
    return found


def scaled(value, factor):
    """Scale a constant. A count stays whole, and of a share near 1 the distance from 1 is scaled."""
    if isinstance(value, int):
        return round(value * factor)
    if 0.9 <= value < 1:
        return 1 - (1 - value) / factor
    return value * factor


def print_effect(label, effect):
    columns = ""
    for rates in (effect.missed, effect.accepted):
        family = max(rates, key=lambda family: abs(rates[family]))
        columns += f"{rates[family]:+8.1%} {family if rates[family] else '':30}"
    mark = "*" if effect.size >= MATTERS else " "
    print(f"{mark} {label:46}{columns}{effect.changed_rows:8}", flush=True)


def main(only=()):
    baseline = detect_all()
    missed, accepted = error_rates(baseline)
    print(f"{len(baseline)} records, with {sum(result.size for result in baseline):,} readings")
    print(f"{'With the defaults':32}{'missed':>10}{'accepted':>10}")
    for family in missed | accepted:
        rates = [f"{table[family]:.1%}" if family in table else "" for table in (missed, accepted)]
        print(f"{family:32}{rates[0]:>10}{rates[1]:>10}")

    print(f"\nThe largest change in any family; * marks one of {MATTERS:.0%} or more")
    print(f"{'':48}{'  steady time missed':39}{'  transient time accepted':39}{'rows':>8}")
    for rule, replacement in RULES.items():
        if not only or rule in only:
            print_effect(f"without {rule}", effect_of(*replacement, baseline))
    for name, module in tuned_constants().items():
        if not only or name in only:
            default = getattr(module, name)
            for value in (scaled(default, 1 / FACTOR), scaled(default, FACTOR)):
                print_effect(f"{name} {default:.3g} -> {value:.3g}", effect_of(module, name, value, baseline))


if __name__ == "__main__":
    main(sys.argv[1:])
