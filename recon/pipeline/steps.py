"""Takes a history through every step."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..costs.accounts import CostAccounts
from ..errors import InputError, did_you_mean, listing
from ..flowsheet import Flowsheet, plant_of
from ..history import Prepared, make_spans, read
from ..history.cleaning import filled, longest_gap
from ..history.detection import detect_among
from ..history.preparation import aligned, cleaned
from ..history.reading.reader import Source
from ..history.synchronisation import Synchronised, as_history
from ..history.timing import column, require_tags
from ..loading import GivenFlowsheet, load
from ..model.expressions import names_in
from ..model.plant import Plant
from ..model.ports import FLOWS
from ..model.switches import decide
from ..progress import Progress
from ..reconciliation.inputs import Inputs
from ..reconciliation.tables import in_sensor_units
from ..span_table import CLOCK, names_of
from .result import Run
from .study import Study


def run(
    flowsheet: GivenFlowsheet,
    history: Source | Sequence[Source],
    study: Study | Mapping[str, Any] | str | os.PathLike[str] | None = None,
    *,
    workers: int | str | Executor | None = None,
    progress: Progress | None = None,
) -> Run:
    """Prepares a history, finds its steady spans and reconciles them. Each argument may be a file's path.

    `history` is whatever `read` takes, such as a list of files. `workers` is as for `Flowsheet.reconcile`.
    `progress(stage, done, total)` is called as the work goes on.
    """
    study = Study.load(study)
    flowsheet = load(flowsheet)
    plant, study = plant_of(flowsheet), _with_decisions_checked(study, flowsheet)
    options = study.read.model_dump(exclude_defaults=True)
    as_it_is = isinstance(history, pd.DataFrame | pd.Series) and not options
    raw = as_history(history if as_it_is else read(history, **options))  # type: ignore[arg-type]
    inputs, instruments = Inputs.of(plant), plant.instruments
    frame, warnings = in_sensor_units(raw, plant)
    sensors = [tag for tag in inputs.tags[: inputs.sensor_count] if tag in frame]
    warnings += _unmatched(inputs, frame, sensors)
    switching = [tag for node in plant.temporary.values() if node is not None for tag in names_in(node) if tag in frame]

    require_tags("study", named := _named_in(study), frame.columns)
    # A history may hold values for a soft sensor too, such as the laboratory's.
    used_tags = [tag for tag in dict.fromkeys([*inputs.tags, *instruments.source]) if tag in frame]
    wanted = {*used_tags, *named}
    frame = pd.DataFrame({tag: frame[tag] for tag in frame.columns if tag in wanted}, copy=False)
    lags = study.lags.model_copy(update={"sections": study.lags.sections or study.steady.sections})
    # A valve's position rightly rests for days, and its brief moves are real.
    keep = list(dict.fromkeys([*study.clean.keep, *(tag for tag in switching if tag not in sensors)]))
    grid, preparation = aligned(
        replace(raw, frame=frame),
        study.model_copy(update={"lags": lags, "clean": study.clean.model_copy(update={"keep": keep})}),
        dict(zip(instruments.source, zip(instruments.low, instruments.high, strict=True), strict=True)),
        progress,
    )
    states = _states(plant, grid, longest_gap(grid.step, study.synchronise.max_gap))  # before cleaning
    prepared = cleaned(grid, preparation, [tag for tag in _main_flows(plant) if tag in sensors], progress)
    # A tank rightly fills or drains while the flows hold steady.
    candidates = [tag for tag in sensors if tag not in inputs.ends] or sensors
    steadiness = detect_among(candidates, prepared, study.steady, _sigmas(plant, prepared), progress)
    spans = make_spans(
        prepared, steadiness, open=states, denoise=dict(study.denoise), progress=progress, **dict(study.spans)
    )
    listed = replace(spans, mean=spans.mean[used_tags]).to_list([tag for tag in inputs.ends if tag in frame])
    if progress:
        progress("Reconciling", 0, len(listed))
    results = flowsheet.reconcile(
        listed or pd.DataFrame(columns=sensors, dtype=float),
        workers=workers if listed else 0,
        progress=progress,
        **study.reconcile.model_dump(),
    )
    used = Study.load(dict(study) | prepared.options | {"steady": steadiness.options, "spans": spans.options})
    return Run(flowsheet, used, raw, prepared, steadiness, spans, results, warnings)


def _with_decisions_checked(study: Study, flowsheet: Flowsheet) -> Study:
    """Checks them before any time goes into the history, and has their tags kept as they were logged.

    A grade code rightly rests for days, which cleaning would take for a frozen instrument.
    """
    if study.costs:
        CostAccounts.of(study.costs, flowsheet)
    if problems := [fault for target, fit in study.hybrids.items() for fault in fit.faults_in(target, flowsheet)]:
        raise InputError(*problems)
    own = {*names_of(flowsheet), *plant_of(flowsheet).instruments.tags, *CLOCK}
    tags = [name for name in (study.regimes.named if study.regimes else []) if name not in own]
    return study.model_copy(update={"clean": study.clean.model_copy(update={"keep": [*study.clean.keep, *tags]})})


def _unmatched(inputs: Inputs, frame: pd.DataFrame, sensors: list[str]) -> list[str]:
    if not sensors:
        raise InputError(
            f"No tag matches a sensor. The history has {listing(frame.columns, 5)}; the flowsheet's sensors are "
            f"{listing(inputs.tags[: inputs.sensor_count], 5) or 'none'}. Name each sensor as the data name its tag."
        )
    if not (absent := [tag for tag in inputs.tags if tag not in frame]):
        return []
    spare = list(frame.columns.difference(inputs.tags))
    hints = (f" For '{tag}':{hint}" for tag in absent[:20] if (hint := did_you_mean(tag, spare)))
    return [f"The history has no readings of {listing(absent)}, which the flowsheet uses.{next(hints, '')}"]


def _named_in(study: Study) -> list[str]:
    steady = study.steady
    groups = (
        study.synchronise.interpolation, study.clean.keep, study.lags.delays, *study.lags.sections.values(),
        study.shutdown.below or (), study.shutdown.above, study.denoise.levels, steady.key_tags, steady.windows,
        steady.scatter, *steady.sections.values(),
    )  # fmt: skip
    return [tag for group in groups for tag in group]


def _main_flows(plant: Plant) -> list[str]:
    """The meters on streams that flow whenever the plant runs."""
    permanent = (stream for stream in plant.topology.streams if stream not in plant.temporary)
    flows = {f"{stream}.{part}" for stream in permanent for part in ("flow", *FLOWS)}
    return [tag for tag, node in plant.measured.items() if isinstance(node, str) and node in flows]


def _sigmas(plant: Plant, prepared: Prepared) -> dict[str, float]:
    """Each sensor's sigma at its usual reading."""
    instruments, running, sigmas = plant.instruments, ~prepared.shutdown.to_numpy(), {}
    for tag, share, absolute in zip(instruments.source, instruments.share, instruments.absolute, strict=True):
        if tag in prepared.frame:
            values = np.abs(column(prepared.frame, tag)[running])
            values = values[values > 0]
            sigmas[tag] = float(np.hypot(share * np.median(values) if len(values) else 0.0, absolute))
    return sigmas


def _states(plant: Plant, grid: Synchronised, longest: int) -> pd.DataFrame:
    table, states, absent = grid.frame, {}, np.full(len(grid.frame), np.nan)
    for stream, condition in plant.temporary.items():
        if condition is not None:
            tags = {t: filled(column(table, t), longest) if t in table else absent for t in names_in(condition)}
            states[stream] = np.broadcast_to(decide(condition, tags), len(table))
    return pd.DataFrame(states, table.index)
