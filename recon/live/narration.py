"""A monitor's events in words."""

from collections import Counter

from ..errors import listing
from ..results.text import counted
from .bias import TrackedBias
from .monitor import Event


class Narrator:
    """Says only what changes."""

    def __init__(self) -> None:
        self._states, self._results = Counter[str](), Counter[str]()
        self._last: object = None

    def line(self, event: Event) -> str | None:
        if event["kind"] == "bias":
            news = [_suspect(TrackedBias(**bias)) for bias in event["suspects"] if bias["name"] in event["raised"]]
            news += [f"{name} is no longer a suspect." for name in event["cleared"]]
            return f"{event['time']}  {' '.join(news)}"
        self._states[event["state"]] += 1
        self._results.update([event["result"]["status"]] if event["result"] else [])
        regime = event["regime"] and (event["regime"]["name"] or f"no regime ({event['regime']['reason']})")
        before, self._last = self._last, (event["state"], event["set_aside"], regime)
        if before == self._last:
            return None
        detail = listing([*event["moving"], *event["switching"]]) if event["state"] == "unsteady" else regime
        aside = listing(f"{tag} ({_words(reason)})" for tag, reason in event["set_aside"].items())
        state = _words(event["state"]) + f": {detail}" * bool(detail)
        return f"{event['time']}  {state}" + f"; set aside: {aside}" * bool(aside)

    def summary(self, biases: list[TrackedBias]) -> str:
        states, results = (
            ", ".join(f"{count:,} {_words(word)}" for word, count in counts.most_common())
            for counts in (self._states, self._results)
        )
        lines = [f"{counted(self._states.total(), 'step')}: {states or 'none'}. Results: {results or 'none'}."]
        return "\n".join(lines + [_suspect(bias) for bias in biases if bias.suspect])


def _words(name: str) -> str:
    return name.replace("_", " ")


def _suspect(bias: TrackedBias) -> str:
    size = "" if bias.size is None else f", by {bias.size:+.3g}"
    others = f" It cannot be told from {listing(bias.equivalent_to)}." if bias.equivalent_to else ""
    return f"{bias.name} is blamed in {bias.blamed} of the last {bias.windows} windows{size}.{others}"
