"""A history's profile in words, and as JSON."""

import math
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import pandas as pd
import yaml

from ..history import Profile
from ..history.advice import advice_on_tags
from ..history.durations import format_duration, format_rounded_duration
from ..history.summary import rows_as_dicts
from ..results.text import Block, Summarised, bullets, counted, rounded
from .study import FORMAT

_MAX_WINDOWS_SHOWN = 6  # columns of the variance spectrum that fit a terminal
_MIN_CORRELATION_SHOWN = 0.5  # below it, one tag explains under a quarter of the other's variance
_YAML_WIDTH = 100  # characters


@dataclass(repr=False)
class ProfileSummary(Summarised):
    """What `recon profile` prints, and the report shows, of a `Profile`."""

    profile: Profile

    @property
    def study(self) -> dict[str, Any]:
        """The suggested options, as a study file holds them."""
        return {"format": FORMAT, "steady": self.profile.suggested}

    def to_dict(self) -> dict[str, Any]:
        """Return every table in full, as plain data."""
        profile = self.profile
        pairs = profile.pairs.assign(delay=[format_duration(delay) for delay in profile.pairs["delay"]])
        return {
            "step": format_duration(profile.prepared.step),
            "tags": rows_as_dicts(profile.tags),
            "variance_spectrum": rows_as_dicts(profile.variance_spectrum.rename(index=format_duration).T),
            "autocorrelation": rows_as_dicts(profile.autocorrelation.rename(index=format_duration).T),
            "correlation": rows_as_dicts(profile.correlation),
            "pairs": rows_as_dicts(pairs.set_index("tag")),
            "suggested": self.study,
        }

    def in_full(self) -> str:
        """Return the summary with no table cut short, and then the suggested study file."""
        study = yaml.safe_dump(
            self.study, sort_keys=False, allow_unicode=True, default_flow_style=None, width=_YAML_WIDTH
        )
        return f"{super().in_full()}\n\nSuggested noise, window and key tags, as a study file\n\n{study}"

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = [
            self._overview(),
            bullets("What to do", advice_on_tags(self.profile.prepared)),
            "Missing data",
            self._missing_data(),
            "Distributions",
            self._distributions(),
            "Noise from sample to sample, scatter in a steady window, and the autocorrelation of that scatter",
            self._noise(),
        ]
        return blocks + self._spectrum_blocks() + self._companion_blocks()

    def _overview(self) -> str:
        prepared = self.profile.prepared
        times = prepared.frame.index
        recorded = int(prepared.recorded.sum()) * prepared.step
        return (
            f"{counted(len(self.profile.tags), 'tag')} from {times[0]} to {times[-1]}, "
            f"with {format_rounded_duration(recorded)} of readings at a step of {format_duration(prepared.step)}."
        )

    def _missing_data(self) -> pd.DataFrame:
        tags = self.profile.tags
        table = tags[["samples", "rejected", "frozen", "outliers", "gaps"]].assign(
            missing=tags["missing_share"].map("{:.1%}".format),
            longest_gap=[
                format_rounded_duration(timedelta(hours=hours)) if hours else "-" for hours in tags["longest_gap_hours"]
            ],
        )
        return _with_tag_column(table)

    def _distributions(self) -> pd.DataFrame:
        tags = self.profile.tags
        table = pd.DataFrame(index=tags.index)
        for statistic in ("min", "p5", "median", "p95", "max", "sd"):
            table[statistic] = list(map(rounded, tags[statistic], tags["scatter"]))
        table["skewness"] = tags["skewness"].map(_two_decimals)
        return _with_tag_column(table)

    def _noise(self) -> pd.DataFrame:
        tags = self.profile.tags
        table = tags[["noise", "scatter"]].map(_three_digits)
        table["autocorrelation"] = tags["noise_autocorrelation"].map(_two_decimals)
        return _with_tag_column(table)

    def _spectrum_blocks(self) -> list[Block]:
        variances = self.profile.variance_spectrum.dropna(how="all")
        if not len(variances):
            return []
        stride = math.ceil(len(variances) / _MAX_WINDOWS_SHOWN)
        deviations = variances.iloc[::stride].rename(index=format_rounded_duration).T ** 0.5
        heading = "Variance spectrum: the sd within windows of each length"
        return [heading, _with_tag_column(deviations.map(_three_digits))]

    def _companion_blocks(self) -> list[Block]:
        pairs = self.profile.pairs
        pairs = pairs[pairs["correlation"].abs() >= _MIN_CORRELATION_SHOWN]
        if not len(pairs):
            return []
        delays = [
            format_duration(delay) if abs(correlation) >= _MIN_CORRELATION_SHOWN else "unclear"
            for delay, correlation in zip(pairs["delay"], pairs["correlation_of_changes"], strict=True)
        ]
        table = pairs[["tag", "companion"]].assign(correlation=pairs["correlation"].map(_two_decimals), delay=delays)
        return ["Closest companions, and how late the tag follows", table]


def _with_tag_column(table: pd.DataFrame) -> pd.DataFrame:
    """Turn a table's index into its first column, and its headings into words."""
    table = table.rename_axis(index="tag").reset_index()
    return table.rename(columns=lambda name: name.replace("_", " "))


def _three_digits(number: float) -> str:
    return "-" if pd.isna(number) else f"{number:.3g}"


def _two_decimals(number: float) -> str:
    return "-" if pd.isna(number) else f"{number:.2f}"
