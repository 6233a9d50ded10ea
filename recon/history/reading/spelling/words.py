"""Words that stand among readings: states of switches, ways to say 'no reading', and labels of totals."""

import re

MARKDOWN_FENCE = "```"  # around a table that was copied from Markdown
COMMENT_MARKS = ("#", MARKDOWN_FENCE)

STATISTICS = frozenset({
    "total", "totals", "subtotal", "sum", "summe", "average", "avg", "mean", "min", "minimum", "max", "maximum",
    "std", "stdev", "stddev", "count",
})  # fmt: skip
_SUMMARY_LENGTH_LIMIT = 40  # Text of so many characters is a sentence that only happens to hold such a word.

_ON_WORDS = (
    "on", "open", "opened", "true", "yes", "running", "run", "started", "active", "enabled",
    "ein", "auf", "wahr", "vrai", "verdadero",
)  # fmt: skip
_OFF_WORDS = (
    "off", "closed", "close", "false", "no", "stopped", "stop", "shut", "inactive", "disabled",
    "aus", "zu", "falsch", "faux", "falso",
)  # fmt: skip
SWITCH_STATES = dict.fromkeys(_ON_WORDS, 1.0) | dict.fromkeys(_OFF_WORDS, 0.0)

_FAULT_WORD = re.compile(
    r"""
      \#\S+                                             # #VALUE!
    | \[-?\d+\].*                                       # [-11059] No Good Data For Calculation
    | [-\u2013\u2014?*.]+                               # --- or ???
    | \\n                                               # \N, the null of a database dump
    | [-+]?(?:inf|infinity|∞|1\.\#\w+)                  # -inf or 1.#QNAN
    | <?(?:nan|na|n/a|n\.a\.|null|none|nil|missing|invalid)>?
    | bad\b.*                                           # Bad Input
    | .*\b(?:timeout|fail|failed|failure|error)         # I/O Timeout
    | no[ ](?:good[ ])?(?:data|sample|result|value).*   # No Data
    # The rest are system states of PI.
    | shutdown | pt[ ]created | scan[ ]off | configure | not[ ]connect(?:ed)? | out[ ]of[ ]serv(?:ice)?
    | intf[ ]shut | (?:over|under)[ ]range | arc[ ]off-line | tag[ ]not[ ]found
    """,
    re.IGNORECASE | re.VERBOSE,
)
_LONGEST_FAULT_WORD = 200  # Only so many characters are matched, so that a huge cell takes no time.


def is_fault_word(text: str) -> bool:
    """Return whether the text is a well-known way to say that there is no reading. Sites add their own."""
    return bool(_FAULT_WORD.fullmatch(text[:_LONGEST_FAULT_WORD]))


def is_state_word(text: str) -> bool:
    """Return whether the text is known to stand in place of a reading: a fault word, or the state of a switch."""
    return is_fault_word(text) or text.casefold() in SWITCH_STATES


def is_summary_label(cell: str) -> bool:
    """Return whether the cell labels a row of totals or statistics, as 'Daily avg.' does."""
    if len(cell) >= _SUMMARY_LENGTH_LIMIT:
        return False
    words = cell.casefold().replace(":", " ").replace(".", " ").split()
    return not STATISTICS.isdisjoint(words)
