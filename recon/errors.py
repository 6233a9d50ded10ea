"""The error that recon raises for bad input, and the helpers that word its messages."""

from collections.abc import Iterable
from difflib import get_close_matches

# Users' input may be of any size, and its error must stay readable.
MAX_PROBLEMS = 100
MAX_QUOTED_NAME = 80  # characters of a wrong name that a message repeats
MAX_QUOTED_VALUE = 40  # likewise, of a wrong value

_LONGEST_COMPARED = 200  # characters; no name is longer, and difflib takes quadratic time
_USUAL_LISTED = 8  # names; a longer list hides the rest of its sentence


class InputError(ValueError):
    """Something that the user supplied is wrong.

    Parameters
    ----------
    *problems : str
        A sentence for each mistake.

    Attributes
    ----------
    problems : tuple of str
        Each names the place of a mistake and its remedy.

    Examples
    --------
    >>> import recon
    >>> try:
    ...     recon.load("cooling_water").reconcile({"FI1": 100}, alfa=0.01)
    ... except recon.InputError as error:
    ...     print(error.problems[0])
    options: unknown key 'alfa'. Did you mean 'alpha'?
    """

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return self.problems[0]
        bullets = [f"- {problem}" for problem in self.problems]
        return "\n".join([f"{len(self.problems)} problems:", *bullets])


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """Suggest the known name that is nearest to a misspelt one.

    Parameters
    ----------
    name : str
        What the user wrote. Letter case does not count.
    known : iterable of str
        The names that would have been right.

    Returns
    -------
    str
        " Did you mean '...'?" with its leading space, or "" if no name is near.
    """
    by_lower_case = {candidate.lower(): candidate for candidate in known}
    nearest = get_close_matches(name.lower()[:_LONGEST_COMPARED], by_lower_case, n=1)
    if not nearest:
        return ""
    return f" Did you mean '{by_lower_case[nearest[0]]}'?"


def listing(names: Iterable[str], most: int = _USUAL_LISTED) -> str:
    """Join names as "a, b and c".

    Parameters
    ----------
    names : iterable of str
        In the order in which they are to stand.
    most : int, default 8
        Those beyond this many are only counted: "a, b and 3 more".

    Returns
    -------
    str
        Empty if there are no names.
    """
    items = list(names)
    if len(items) > most:
        items = [*items[:most], f"{len(items) - most} more"]
    halves = [", ".join(items[:-1]), *items[-1:]]
    return " and ".join(half for half in halves if half)
