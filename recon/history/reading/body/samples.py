"""One tag's cells as readings: switch states, state text, sentinels and bad quality.

A sample that is there but cannot be used is *rejected*: its value becomes NaN, it is marked as bad, and it is counted
under the first reason that applies.
"""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from recon.arrays import Flags, Floats

from ..arrow_text import FactorisedText, factorise
from ..options import ReadOptions
from ..spelling.numbers import ParsedColumn
from ..spelling.words import SWITCH_STATES, is_fault_word

OTHER_TEXT = "other text"  # the reason for words that are not counted by themselves

# No instrument reads this much. Systems write 1e30, or the largest float, for "no reading".
_ABSURD_MAGNITUDE = 1e20

# Numbers that loggers and historians write for "no reading". -32768 is the lowest integer of 16 bits.
_SENTINELS = (
    -99.999, -999, -999.25, -999.9, -999.99, -999.999, -6999, -7999, -9999, -9999.9, -9999.99, -32767, -32768, -99999,
    -999999,
)  # fmt: skip
_ABOVE_ALL_SENTINELS = -99  # A tag that never goes below this need not be searched for them.

# Historians often store single precision, which turns -99.999 into -99.99900055. Its relative error is below this.
_SINGLE_PRECISION = 1e-7

# Each word is a reason of its own, but a column of free text must not flood `History.rejected`.
_MAX_WORD_REASONS = 20
_LONGEST_REASON = 80  # characters


@dataclass
class ParsedSamples:
    """A tag's readings, or its text if it is not a numeric tag."""

    values: Floats  # (samples,); NaN if there is no usable reading
    bad: Flags  # (samples,); whether the sample is rejected
    text: list[str | None] | None = None  # (samples,), with None for an empty cell; None for a numeric tag
    rejected: Counter[str] = field(default_factory=Counter)  # the number of bad samples, by reason

    def reject(self, samples: Flags, reason: str) -> None:
        """Reject the flagged samples. Those that are already bad keep their earlier reason."""
        count = int(np.count_nonzero(samples & ~self.bad))
        if count:
            self.rejected[reason] += count
            self.bad |= samples
            self.values[samples] = np.nan

    def reject_empty(self) -> None:
        """Reject the samples that have no value. Where a tag has its own times, such a sample is one that failed."""
        if self.text is None:
            self.reject(np.isnan(self.values), "empty")


def interpret_cells(parsed: ParsedColumn, has_bad_quality: Flags | None, options: ReadOptions) -> ParsedSamples:
    """Turn one tag's cells into samples.

    Parameters
    ----------
    parsed : ParsedColumn
        The tag's cells. Its `values` are changed in place, and become those of the result.
    has_bad_quality : ndarray of shape (samples,), or None
        Which samples have a quality that is not good, if the file says.
    options : ReadOptions
        Its `missing` and `zero_is_missing` are used.

    Returns
    -------
    ParsedSamples
        With `text` if the tag has no numbers, and its words are neither switch states nor fault words.
    """
    samples = ParsedSamples(parsed.values, bad=np.zeros(len(parsed.values), dtype=bool))
    values = samples.values  # each rejection puts NaN in this array
    is_number = ~np.isnan(values)
    has_words = len(parsed.words) > 0

    samples.reject(np.abs(values) >= _ABSURD_MAGNITUDE, "absurd magnitude")
    _reject_sentinels(samples, options.missing)
    if has_bad_quality is not None:
        samples.reject(has_bad_quality & is_number, "bad quality")

    only_zero_and_one = not np.any((values != 0) & (values != 1) & ~np.isnan(values))
    if options.zero_is_missing:
        is_switch = only_zero_and_one and (has_words or np.any(values == 1))
        if not is_switch:
            samples.reject(values == 0, "zero")

    if has_words:
        _interpret_words(samples, parsed, has_numbers=bool(is_number.any()), only_zero_and_one=only_zero_and_one)
    # Quality is applied to words last, so that a word such as "I/O Timeout" stays the reason.
    if has_bad_quality is not None and samples.text is None:
        samples.reject(has_bad_quality, "bad quality")
    return samples


def _reject_sentinels(samples: ParsedSamples, declared: list[float]) -> None:
    """Reject the numbers that the user has declared to mean 'no reading', and those that usually do."""
    sentinels = list(declared)
    if np.fmin.reduce(samples.values, initial=np.inf) < _ABOVE_ALL_SENTINELS:
        sentinels += _SENTINELS
    for sentinel in sentinels:
        tolerance = 0 if float(sentinel).is_integer() else _SINGLE_PRECISION * abs(sentinel)
        samples.reject(np.abs(samples.values - sentinel) <= tolerance, f"sentinel {sentinel:.10g}")


def _interpret_words(
    samples: ParsedSamples, parsed: ParsedColumn, *, has_numbers: bool, only_zero_and_one: bool
) -> None:
    """Take a tag's words as the states of a switch, as failed samples, or as its text. `samples` is changed."""
    words = factorise(parsed.words)
    states = np.array([SWITCH_STATES.get(word.casefold(), np.nan) for word in words.distinct])  # (distinct words,)
    is_no_state = np.isnan(states)

    # "Off" among flows is no zero, and "Off" among "Stage 1" and "Stage 2" is no switch.
    all_words_are_known = all(word.casefold() in SWITCH_STATES or is_fault_word(word) for word in words.distinct)
    has_both_states = 0 in states and 1 in states
    if only_zero_and_one and (has_numbers or all_words_are_known or has_both_states):
        samples.values[parsed.word_rows] = states[words.codes]
        _reject_words(samples, parsed, words, is_rejected=is_no_state)
    elif has_numbers:
        _reject_words(samples, parsed, words, is_rejected=np.ones(len(states), dtype=bool))
    else:
        samples.text = [None] * len(samples.values)
        for row, code in zip(parsed.word_rows.tolist(), words.codes.tolist(), strict=True):
            samples.text[row] = words.distinct[code]


def _reject_words(samples: ParsedSamples, parsed: ParsedColumn, words: FactorisedText, is_rejected: Flags) -> None:
    """Reject the samples of some of the distinct words. The most frequent words are their own reasons."""
    samples.bad[parsed.word_rows[is_rejected[words.codes]]] = True
    counts = np.where(is_rejected, np.bincount(words.codes), 0)
    by_frequency = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts)]
    for rank, code in enumerate(by_frequency):
        reason = words.distinct[code][:_LONGEST_REASON] if rank < _MAX_WORD_REASONS else OTHER_TEXT
        samples.rejected[reason] += int(counts[code])
