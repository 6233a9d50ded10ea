"""One tag's cells as readings: switch states, state text, sentinels and bad quality."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from .grid import Flags, Floats, Integers, factorise
from .numbers import Parsed
from .options import ReadOptions
from .vocabulary import SWITCH_STATES, is_fault

ABSURD = 1e20
SENTINELS = (
    -99.999, -999, -999.25, -999.9, -999.99, -999.999, -6999, -7999, -9999, -9999.9, -9999.99, -32767, -32768, -99999,
    -999999,
)  # fmt: skip
_MOST_REASONS = 20


@dataclass
class Samples:
    """A tag's readings, or its `text` if it is not a numeric tag."""

    values: Floats
    bad: Flags
    text: list[str | None] | None = None
    rejected: Counter[str] = field(default_factory=Counter)

    def reject(self, rows: Flags, reason: str) -> None:
        if count := int(np.count_nonzero(rows & ~self.bad)):
            self.rejected[reason] += count
            self.bad |= rows
            self.values[rows] = np.nan


def select(parsed: Parsed, rows: Integers) -> Parsed:
    """The given rows of a column, which must be in rising order."""
    if len(rows) == len(parsed.values):
        return parsed
    places = np.searchsorted(parsed.word_rows, rows)
    worded = places < len(parsed.word_rows)
    worded[worded] = parsed.word_rows[places[worded]] == rows[worded]
    return Parsed(parsed.values[rows], np.flatnonzero(worded), parsed.words.take(places[worded]), parsed.percent)


def interpret(parsed: Parsed, poor: Flags | None, options: ReadOptions) -> Samples:
    samples = Samples(parsed.values, np.zeros(len(parsed.values), dtype=bool))
    values = samples.values
    numeric = ~np.isnan(values)
    samples.reject(np.abs(values) >= ABSURD, "absurd magnitude")
    _reject_sentinels(samples, options.missing)
    if poor is not None:
        samples.reject(poor & numeric, "bad quality")
    two_valued = not np.any((values != 0) & (values != 1) & ~np.isnan(values))
    if options.zero_is_missing and not (two_valued and (np.any(values == 1) or len(parsed.words))):
        samples.reject(values == 0, "zero")
    if len(parsed.words):
        _read_words(samples, parsed.word_rows, parsed.words, bool(numeric.any()), two_valued)
    if poor is not None and samples.text is None:
        samples.reject(poor, "bad quality")
    return samples


def _reject_sentinels(samples: Samples, declared: list[float]) -> None:
    lowest = np.fmin.reduce(samples.values, initial=np.inf)
    for sentinel in (*declared, *(SENTINELS if lowest < -99 else ())):
        # Historians often store single precision, which turns -99.999 into -99.99900055.
        tolerance = 0 if float(sentinel).is_integer() else 1e-7 * abs(sentinel)
        samples.reject(np.abs(samples.values - sentinel) <= tolerance, f"sentinel {sentinel:.10g}")


def _read_words(samples: Samples, rows: Integers, words: pa.Array, has_numbers: bool, two_valued: bool) -> None:
    codes, distinct = factorise(words)
    states = np.array([SWITCH_STATES.get(word.casefold(), np.nan) for word in distinct])
    unknown = any(np.isnan(state) and not is_fault(word) for word, state in zip(distinct, states, strict=True))
    # 'Off' among flows is no zero, and 'Off' among 'Stage 1' and 'Stage 2' is no switch.
    if two_valued and (has_numbers or not unknown or (0 in states and 1 in states)):
        samples.values[rows] = states[codes]
    elif has_numbers:
        states[:] = np.nan
    else:
        samples.text = [None] * len(samples.values)
        for row, code in zip(rows.tolist(), codes.tolist(), strict=True):
            samples.text[row] = distinct[code]
        return
    samples.bad[rows[np.isnan(states[codes])]] = True
    counts = np.bincount(codes) * np.isnan(states)
    for rank, code in enumerate(np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]):
        samples.rejected[distinct[code][:80] if rank < _MOST_REASONS else "other text"] += int(counts[code])
