"""Declared regimes: those that the user defines by rules on tags, such as a grade or a season."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
import pandas as pd
from pydantic import AfterValidator, BeforeValidator, Field

from ..arrays import Objects
from ..model.document import Name
from ..model.expressions import ExpressionError, evaluate_condition, names_in, parse_condition

OTHER = "other"  # the regime of a span for which no rule of a set holds


def _as_list_of_sets(rules: object) -> object:
    return [rules] if isinstance(rules, Mapping) else rules


def _check_rule(rule: str) -> str:
    try:
        if not any(names_in(parse_condition(rule))):
            raise ExpressionError("it has only numbers. Name a tag in it.")
    except ExpressionError as error:
        raise ValueError(str(error)) from None
    return rule


_RuleSet = dict[Name, Annotated[str, AfterValidator(_check_rule)]]
Rules = Annotated[
    list[_RuleSet],
    Field(max_length=10),
    BeforeValidator(_as_list_of_sets, json_schema_input_type=_RuleSet | list[_RuleSet]),
]
"""Sets of rules by name. A span takes one name from each set, as in "light, summer"."""


def names_in_rules(rules: Rules) -> list[str]:
    """Return the tags and variables that some rules read."""
    names: list[str] = []
    for rule_set in rules:
        for rule in rule_set.values():
            names += names_in(parse_condition(rule))
    return names


def declared_regimes(rules: Rules, values: pd.DataFrame) -> Objects:
    """Apply rules to spans. In each set, the first rule that holds wins.

    Parameters
    ----------
    rules : list of dict
        The sets of rules.
    values : DataFrame
        A row for each span, with every name that the rules read.

    Returns
    -------
    ndarray of shape (spans,)
        Each span's declared regime. It is "" without rules, and None if a missing value leaves it open.
    """
    # A span's mean of a constant grade code differs from the code by rounding, which twelve digits remove.
    tags = {name: np.array([float(f"{value:.12g}") for value in values[name]]) for name in names_in_rules(rules)}
    labels_by_set = []
    for rule_set in rules:
        if not rule_set:
            continue
        labels = np.full(len(values), OTHER, object)
        for name, rule in reversed(rule_set.items()):  # an earlier rule overwrites a later one
            holds = evaluate_condition(parse_condition(rule), tags)
            labels[holds == 1] = name
            labels[np.isnan(holds)] = None
        labels_by_set.append(labels)

    regimes = np.full(len(values), "", object)
    for span, parts in enumerate(zip(*labels_by_set, strict=True)):
        regimes[span] = None if None in parts else ", ".join(parts)
    return regimes
