"""Simulates a plant's history from a schedule of operating points, and keeps the truth beside the readings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from recon import Flowsheet
from recon.arrays import Floats, Indices
from recon.flowsheet import plant_of
from recon.model.expressions import names_in

SHUTDOWN = "shutdown"
_START, _STEP = "2024-05-01", pd.Timedelta("5min")
_ROWS_PER_HOUR = pd.Timedelta("1h") / _STEP
_SHUTDOWN_HOURS = 14.0
_LAGS = (2.0, 5.0)  # rows: the shortest and longest time constant
_SETTLED = 6 * _LAGS[1]
_AUTOCORRELATION = 0.6
# In sigmas. A constant offset and the noise add up to a variance of one.
_OFFSET, _NOISE = 0.5, 0.75**0.5
_SPIKE_SHARE, _SPIKE_SIGMAS = 0.001, (10, 30)


@dataclass(frozen=True)
class Hold:
    """An operating point, and how long the plant keeps it. Temporary streams are closed unless they are `open`."""

    regime: str
    hours: float
    specifications: Mapping[str, float]
    open: Sequence[str] = ()


class Fault(NamedTuple):
    """An `offset` is in the sensor's unit, and so is the `size` that a `drift` ends at. A `gain` is a share."""

    tag: str
    kind: Literal["offset", "gain", "drift"]
    size: float
    onset: float  # as a share of the history


@dataclass(frozen=True, eq=False)
class SimulatedHistory:
    """What a historian would hold, and what really happened. All tables have the same times."""

    readings: pd.DataFrame
    true_readings: pd.DataFrame
    """What perfect instruments would read."""
    true_values: pd.DataFrame
    """Each variable and KPI. They close the balances where `operation` is steady, and are NaN in the shutdown."""
    operation: pd.DataFrame
    """The `regime`, the number of the `hold`, and whether the plant has settled and is `steady`."""
    drivers: list[str]
    """The variables that set the regimes apart."""
    faults: list[Fault]
    biases: pd.DataFrame
    """What each fault adds to its tag's reading."""


def generate(
    plant: Flowsheet, holds: Sequence[Hold], drivers: Sequence[str], faults: Sequence[Fault], seed: int
) -> SimulatedHistory:
    """A shutdown is put in two fifths of the way along. The tag in a stream's `open_when` reads 1 while it is open."""
    random = np.random.default_rng(seed)
    perfect, values = _operating_points(plant, holds, random)
    stop = 2 * len(holds) // 5
    schedule = [*holds[:stop], Hold(SHUTDOWN, _SHUTDOWN_HOURS, {}), *holds[stop:]]
    lengths = np.array([round(hold.hours * _ROWS_PER_HOUR) for hold in schedule])
    number = np.repeat(np.arange(len(schedule)), lengths)
    age = np.arange(len(number)) - (np.cumsum(lengths) - lengths)[number]
    times = pd.date_range(_START, periods=len(number), freq=_STEP, name="time")

    instruments, lags = plant_of(plant).instruments, dict[str, float]()
    sensors = [instruments.tags.index(tag) for tag in perfect.columns]

    def over_time(points: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
        # Each stream moves at its own pace, so the balances do not close in a transient.
        lag = [lags.setdefault(name.partition(".")[0], random.uniform(*_LAGS)) for name in names]
        levels = points.to_numpy()
        idle = np.where([name.endswith("flow") for name in names], 0.0, levels[stop - 1])
        moving = _first_order(np.insert(levels, stop, idle, axis=0), number, age, np.array(lag))
        return pd.DataFrame(moving, times, points.columns)

    true_readings = over_time(perfect, [instruments.measures[at] for at in sensors])
    true_values = over_time(values, list(values.columns))
    true_values.loc[number == stop] = np.nan

    biases = pd.DataFrame({fault.tag: _bias(fault, true_readings[fault.tag].to_numpy()) for fault in faults}, times)
    sigma = np.hypot(instruments.share[sensors] * true_readings.to_numpy(), instruments.absolute[sensors])
    readings = true_readings + sigma * _errors(sigma.shape, random)
    readings[biases.columns] += biases
    # A historian keeps few digits, though enough to show the noise.
    digits = np.ceil(1.5 - np.log10(np.nanmax(sigma, axis=0))).astype(int)
    readings = readings.round(dict(zip(readings.columns, digits.tolist(), strict=True)))
    for stream, condition in plant_of(plant).temporary.items():
        for tag in names_in(condition) if condition is not None else ():
            readings[tag] = np.array([float(stream in hold.open) for hold in schedule])[number]
    _lose_data(readings, random)

    operation = {
        "regime": np.array([hold.regime for hold in schedule])[number],
        "hold": number,
        "steady": ((age >= _SETTLED) | (number == 0)) & (number != stop),
    }
    return SimulatedHistory(
        readings, true_readings, true_values, pd.DataFrame(operation, times), list(drivers), list(faults), biases
    )


def _operating_points(
    plant: Flowsheet, holds: Sequence[Hold], random: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """By hold, the perfect readings and the true values. A soft sensor is never quite right, as in a real plant."""
    instruments = plant_of(plant).instruments
    soft = np.flatnonzero(instruments.soft)
    names, assumed = [instruments.measures[at] for at in soft], instruments.assumed[soft]
    sigma = np.hypot(instruments.share[soft] * assumed, instruments.absolute[soft])
    offsets = _offsets(len(soft), random)
    readings, values, last = [], [], None
    for hold in holds:
        is_open = {stream: stream in hold.open for stream in plant_of(plant).temporary}
        actual = assumed + sigma * (offsets + _offsets(len(soft), random) / 2)
        actual = actual * instruments.factor[soft] + instruments.offset[soft]
        given = {n: v for n, v in zip(names, actual.tolist(), strict=True) if is_open.get(n.partition(".")[0], True)}
        last = plant.simulate(given | dict(hold.specifications), open=is_open, start=last)
        readings.append(last.readings)
        values.append(last.variables["value"].to_dict() | last.kpis["value"].to_dict())
    return pd.DataFrame(readings), pd.DataFrame(values)


def _first_order(levels: Floats, number: Indices, age: Indices, lag: Floats) -> Floats:
    target, before = levels[number], levels[np.maximum(number - 1, 0)]
    moving: Floats = target + np.nan_to_num(before - target) * np.exp(-(age[:, None] + 1) / lag)
    return moving


def _offsets(count: int, random: np.random.Generator) -> Floats:
    return random.uniform(-1, 1, count) * _OFFSET * 3**0.5


def _errors(shape: tuple[int, ...], random: np.random.Generator) -> Floats:
    """In sigmas: a constant offset, autocorrelated noise and a few spikes."""
    noise = random.normal(0, _NOISE, shape)
    for row in range(1, len(noise)):
        noise[row] = _AUTOCORRELATION * noise[row - 1] + (1 - _AUTOCORRELATION**2) ** 0.5 * noise[row]
    spikes = (random.random(shape) < _SPIKE_SHARE) * random.choice([-1, 1], shape)
    errors: Floats = noise + _offsets(shape[1], random) + spikes * random.uniform(*_SPIKE_SIGMAS, shape)
    return errors


def _bias(fault: Fault, true: Floats) -> Floats:
    progress = (np.linspace(0, 1, len(true)) - fault.onset) / (1 - fault.onset)
    shapes: dict[str, Floats | float] = {"offset": 1.0, "gain": true, "drift": progress}
    return np.where(progress >= 0, fault.size * shapes[fault.kind], 0.0)


def _lose_data(readings: pd.DataFrame, random: np.random.Generator) -> None:
    """Each tag drops a few samples, and every third has a longer gap. Once the whole historian is out."""
    rows = len(readings)
    for column in range(readings.shape[1]):
        for length in (1, 2, 3, random.integers(6, 36)):
            first = random.integers(rows // 10, rows - length)
            if length <= 3 or column % 3 == 0:
                readings.iloc[first : first + length, column] = np.nan
    readings.iloc[4 * rows // 5 : 4 * rows // 5 + round(3 * _ROWS_PER_HOUR)] = np.nan
