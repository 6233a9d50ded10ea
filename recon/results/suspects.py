"""Ranks sensors over many spans."""

from collections import Counter, defaultdict
from typing import NamedTuple

from .records import Records, Status


class Suspect(NamedTuple):
    name: str
    share: float  # of the solved spans, with each span's blame split among the sensors that explain it
    equivalent_to: list[str]  # those that shared the blame in at least half of its spans


def rank_suspects(records: Records) -> list[Suspect]:
    blame: dict[str, float] = defaultdict(float)
    together: dict[str, Counter[str]] = defaultdict(Counter)
    for removed, undecided in zip(records.gross_errors, records.undecided, strict=True):
        in_span: dict[str, float] = defaultdict(float)
        for error in removed + undecided:
            group = [error.name, *error.equivalent_to]
            for name in group:
                in_span[name] += 1 / len(group)
                together[name].update(group)
        for name, part in in_span.items():
            blame[name] += min(part, 1.0)
    solved = int((records.status != Status.failed).sum())
    suspects = [
        Suspect(
            name,
            total / solved,
            sorted(o for o, n in together[name].items() if o != name and 2 * n >= together[name][name]),
        )
        for name, total in blame.items()
    ]
    return sorted(suspects, key=lambda suspect: (-round(suspect.share, 12), suspect.name))
