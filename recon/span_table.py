"""The spans that a decision may rest on, as one table."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
import orjson
import pandas as pd
from scipy.special import chdtri

from .arrays import Flags, Floats, any_per_span
from .errors import InputError, did_you_mean, listing
from .flowsheet import Flowsheet, compiled_of, plant_of
from .model.document import LARGEST
from .model.kinds.material import AT_AN_END
from .records import UNUSABLE, VariableClass
from .results.contents import contents_of
from .results.many import Results
from .results.single import Result
from .results.text import counted

if TYPE_CHECKING:
    from .pipeline.result import Run

Source: TypeAlias = "Run | Results | Result | pd.DataFrame"
CLOCK = ("span.month", "span.weekday", "span.hour")


@dataclass(eq=False)
class SpanTable:
    """Every table has a row for each span that was given, usable or not."""

    values: pd.DataFrame
    """Variables, KPIs, tags and the clock. A variable hides a tag of the same name."""
    sigmas: pd.DataFrame
    """0 where none is known."""
    hours: "pd.Series[float]"
    """1 for each, unless all are `timed`."""
    timed: bool
    unusable: "pd.Series[Any]"
    """Why a span is left out, or an empty text."""
    measured: list[str]
    uom: dict[str, str | None] = field(default_factory=dict)
    results: Results | None = None
    flowsheet: Flowsheet | None = None

    @classmethod
    def of(cls, source: Source, tags: pd.DataFrame | None = None) -> Self:
        """`tags` has further columns, with a row for each span."""
        if isinstance(source, pd.DataFrame):
            table = cls._of_frame(source)
        elif isinstance(source, Results):
            table = cls._of_results(source)
        elif isinstance(source, Result):
            table = cls._of_results(Results(contents_of(source)))
        elif isinstance(getattr(source, "results", None), Results):
            table = cls._of_results(source.results)
            table.flowsheet = source.flowsheet
            table.add(source.spans.mean)
        else:
            raise InputError(f"Give a study's Run, Results or a DataFrame, not a {type(source).__name__}.")
        if tags is not None:
            if len(tags) != len(table.values):
                raise InputError(f"tags: {len(tags):,} rows for {len(table.values):,} spans. Give one row for each.")
            table.add(_numeric(tags))
        table.sigmas = table.sigmas.reindex(columns=table.values.columns, fill_value=0.0)
        return table

    @property
    def usable(self) -> Flags:
        return np.asarray(self.unusable == "")

    def require(self, place: str, names: Iterable[str]) -> None:
        known = list(self.values.columns)
        if unknown := [name for name in dict.fromkeys(names) if name not in self.values]:
            remedy = f" Those with numbers are {listing(known, 6)}."
            raise InputError(
                *(
                    f"{place}: there is no variable or tag '{n[:80]}'.{did_you_mean(n, known) or remedy}"
                    for n in unknown
                )
            )

    @classmethod
    def _of_frame(cls, frame: pd.DataFrame) -> Self:
        values, index = _numeric(frame), frame.index
        table = cls(values, 0 * values, pd.Series(1.0, index), False, pd.Series("", index), list(values.columns))
        if isinstance(index, pd.DatetimeIndex):
            table.add(_clock(list(index)))
        return table

    @classmethod
    def _of_results(cls, results: Results) -> Self:
        names, records, status = contents_of(results).names, contents_of(results).records, results.spans["status"]
        values = _joined(results.values, results.kpis)
        starts, ends = ([pd.Timestamp(time) for time in times] for times in (records.start, records.end))
        hours = np.array([_hours(start, end) for start, end in zip(starts, ends, strict=True)])
        timed = bool((hours > 0).all())
        read = any_per_span(np.isin(records.variable_class.T, (VariableClass.redundant, VariableClass.nonredundant)))
        # A valve's line-up is known, not discovered, and would cut every regime into as many small ones.
        switched = any_per_span(((records.value == 0) & (records.sigma == 0)).T)
        read = read & ~switched if (read & ~switched).any() else read
        measured = [name for name, is_read in zip(names.variables, read, strict=True) if is_read]
        # How full a tank is says nothing of how the plant runs.
        measured = [name for name in measured if not AT_AN_END.search(name)] or measured
        table = cls(
            values,
            _joined(results.sigmas, results.kpi_sigmas),
            pd.Series(hours if timed else 1.0, values.index),
            timed,
            status.where(status.isin(UNUSABLE), ""),
            [name for name in measured if name not in names.soft],
            dict(zip(names.variables, names.variable_uom, strict=True)) | names.kpi_uom,
            results,
        )
        trusted = np.where(np.isnan(records.reconciled), records.measured, records.reconciled)
        table.add(pd.DataFrame(trusted, columns=names.sensors))
        table.add(_clock(starts))
        table.sigmas = _joined(table.sigmas, pd.DataFrame(records.reconciled_sigma, columns=names.sensors))
        table.uom = dict(zip(names.sensors, names.sensor_uom, strict=True)) | table.uom
        # Sensors may all measure expressions, and then no variable counts as measured.
        table.measured = table.measured or list(results.values.columns)
        return table

    def add(self, columns: pd.DataFrame) -> None:
        self.values = _joined(self.values, columns.set_axis(self.values.index))


def names_of(flowsheet: Flowsheet) -> dict[str, str | None]:
    """Its variables and KPIs, with their units of measure."""
    plant = plant_of(flowsheet)
    added = compiled_of(flowsheet).reconciler.names.variables if compiled_of(flowsheet).extensions else []
    return dict.fromkeys([*added, *plant.kpis]) | plant.kpi_uom | {name: q.uom for name, q in plant.quantities.items()}


def varies(points: Floats, noise: Floats) -> Flags:
    """By column: beyond what its noise alone would give once in a thousand."""
    freedom = np.maximum((~np.isnan(points)).sum(axis=0) - 1, 1)
    beyond: Flags = np.nanvar(points, axis=0) > noise**2 * chdtri(freedom, 0.001) / freedom
    return beyond


def left_out(reasons: "pd.Series[Any]", of: str) -> list[str]:
    """A sentence on the spans that have a reason, if there are any."""
    counts = reasons[reasons != ""].value_counts()
    why = listing((f"{count:,} {reason}" for reason, count in counts.items()), 4)
    return [f"{of} leave out {counts.sum():,} of {counted(len(reasons), 'span')}: {why}."] * bool(len(counts))


def as_records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows as plain data, with the index if it is named, and null for what is unknown."""
    frame = frame.reset_index() if any(frame.index.names) else frame
    rows: list[dict[str, Any]] = orjson.loads(
        orjson.dumps(frame.to_dict("records"), default=str, option=orjson.OPT_SERIALIZE_NUMPY)
    )
    return rows


def _joined(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    extra = second.loc[:, ~second.columns.isin(first.columns)]
    both = np.hstack([first.to_numpy(float), extra.to_numpy(float)])
    return pd.DataFrame(both, first.index, [*first.columns, *extra.columns])


def _numeric(frame: pd.DataFrame) -> pd.DataFrame:
    numbers = frame.infer_objects().select_dtypes(["number", "bool"], exclude="timedelta").rename(columns=str)
    if len(twice := numbers.columns[numbers.columns.duplicated()]):
        raise InputError(f"The table has several columns named '{twice[0]}'. Keep one of them.")
    numbers = numbers.astype(float)
    return numbers.where(numbers.abs() < LARGEST)


def _clock(starts: list[pd.Timestamp]) -> pd.DataFrame:
    rows = [(np.nan,) * 3 if pd.isna(at) else (at.month, at.isoweekday(), at.hour + at.minute / 60) for at in starts]
    return pd.DataFrame(rows, columns=list(CLOCK), dtype=float)


def _hours(start: pd.Timestamp, end: pd.Timestamp) -> float:
    if pd.isna(start) or pd.isna(end) or (start.tzinfo is None) != (end.tzinfo is None):
        return np.nan
    return (end - start).total_seconds() / 3600
