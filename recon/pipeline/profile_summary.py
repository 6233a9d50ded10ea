"""A history's profile in words, and as JSON."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import pandas as pd
import yaml

from ..history import Profile
from ..history.account import advise_on_tags, plain_rows
from ..history.timing import roughly, spell
from ..results.text import Block, Summarised, bullets, counted, rounded
from .study import FORMAT

_SHOWN_WINDOWS = 6
_RELATED = 0.5


@dataclass(repr=False)
class ProfileSummary(Summarised):
    profile: Profile

    @property
    def study(self) -> dict[str, Any]:
        """The suggestions, as a study file holds them."""
        return {"format": FORMAT, "steady": self.profile.suggested}

    def to_dict(self) -> dict[str, Any]:
        found = self.profile
        pairs = found.pairs.assign(delay=[spell(delay) for delay in found.pairs["delay"]])
        return {
            "step": spell(found.prepared.step),
            "tags": plain_rows(found.tags),
            "variance_spectrum": plain_rows(found.variance_spectrum.rename(index=spell).T),
            "autocorrelation": plain_rows(found.autocorrelation.rename(index=spell).T),
            "correlation": plain_rows(found.correlation),
            "pairs": plain_rows(pairs.set_index("tag")),
            "suggested": self.study,
        }

    def _blocks(self) -> list[Block]:
        prepared, tags = self.profile.prepared, self.profile.tags
        times, recorded = prepared.frame.index, int(prepared.recorded.sum()) * prepared.step
        missing = tags[["samples", "rejected", "frozen", "outliers", "gaps"]].assign(
            missing=tags["missing_share"].map("{:.1%}".format),
            longest_gap=[roughly(timedelta(hours=hours)) if hours else "-" for hours in tags["longest_gap_hours"]],
        )
        levels = {
            name: list(map(rounded, tags[name], tags["scatter"]))
            for name in ("min", "p5", "median", "p95", "max", "sd")
        }
        noise = tags[["noise", "scatter"]].map(_short).assign(autocorrelation=tags["noise_autocorrelation"].map(_share))
        spectrum = self.profile.variance_spectrum.dropna(how="all")
        spectrum = spectrum.iloc[:: max(1, -(-len(spectrum) // _SHOWN_WINDOWS))].rename(index=roughly)
        pairs = self.profile.pairs[self.profile.pairs["correlation"].abs() >= _RELATED]
        delays = [
            spell(delay) if abs(strength) >= _RELATED else "unclear"
            for delay, strength in zip(pairs["delay"], pairs["correlation_of_changes"], strict=True)
        ]
        return [
            f"{counted(len(tags), 'tag')} from {times[0]} to {times[-1]}, with {roughly(recorded)} of readings at a "
            f"step of {spell(prepared.step)}.",
            bullets("What to do", advise_on_tags(prepared)),
            "Missing data",
            _by_tag(missing),
            "Distributions",
            _by_tag(pd.DataFrame(levels, tags.index).assign(skewness=tags["skewness"].map(_share))),
            "Noise from sample to sample, scatter in a steady window, and the autocorrelation of that scatter",
            _by_tag(noise),
            "Variance spectrum: the sd within windows of each length" * bool(len(spectrum)),
            _by_tag((spectrum.T**0.5).map(_short)) if len(spectrum) else "",
            "Closest companions, and how late the tag follows" * bool(len(pairs)),
            pairs[["tag", "companion"]].assign(correlation=pairs["correlation"].map(_share), delay=delays),
        ]

    def in_full(self) -> str:
        study = yaml.safe_dump(self.study, sort_keys=False, allow_unicode=True, default_flow_style=None, width=100)
        return f"{super().in_full()}\n\nSuggested noise, window and key tags, as a study file\n\n{study}"


def _by_tag(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename_axis(index="tag").reset_index().rename(columns=lambda name: name.replace("_", " "))


def _short(number: float) -> str:
    return "-" if pd.isna(number) else f"{number:.3g}"


def _share(number: float) -> str:
    return "-" if pd.isna(number) else f"{number:.2f}"
