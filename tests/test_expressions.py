"""The expression grammar against Python's own, and on text that is no expression."""

import contextlib
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import tee

from recon import InputError
from recon.model.expressions import FUNCTIONS, ExpressionError, evaluate, parse_condition, parse_equation, parse_value

ON_NUMBERS = {name: getattr(math, name, abs) for name in FUNCTIONS}
SIGNS = ["+", " - ", "*", "/", "**"]
PIECES = [*SIGNS, *"()[]`.,^%=<>!_1e0 \t\n\0é²\u2212\u0663", "x", "and", "not", "exp", "x.y", "inf", "1e400", "\ud800"]


def expressions(*leaves):
    def grow(inner):
        joined = st.builds("{}{}{}".format, inner, st.sampled_from(SIGNS), inner)
        return (
            joined | st.builds("{}({})".format, st.sampled_from(["", "-", *FUNCTIONS]), inner) | inner.map("-{}".format)
        )

    return st.recursive(st.sampled_from(leaves), grow, max_leaves=6)


def seeded(examples):
    return settings(derandomize=True, deadline=None, max_examples=examples, database=None)


@seeded(300)
@given(expressions("x", "y", "2.0", ".25", "3.", "1e-3"))
def test_precedence_and_functions_are_pythons(text):
    values = {"x": 0.7, "y": 1.3}
    try:
        expected = float(eval(text, ON_NUMBERS | values))
    except (ArithmeticError, ValueError, TypeError):
        return
    with contextlib.suppress(ExpressionError):  # such as a negative base under a variable exponent
        assert evaluate(parse_value(text), values, ON_NUMBERS) == pytest.approx(expected, rel=1e-12, nan_ok=True)


@seeded(300)
@given(st.lists(st.sampled_from(PIECES), max_size=7).map("".join))
def test_any_text_parses_or_says_why_not(text):
    for parse in (parse_value, parse_equation, parse_condition):
        try:
            parse(text)
        except ExpressionError as error:
            assert str(error).endswith((".", "?"))


@pytest.mark.parametrize("text", ["1" * 300_000 + "x", "a[" * 100_000], ids=["digits", "brackets"])
def test_long_runs_are_refused(text):
    with pytest.raises(ExpressionError, match="character"):
        parse_value(text)


def test_a_decimal_comma_is_named():
    with pytest.raises(ExpressionError, match="decimals with a point"):
        parse_value("0,5*x")


@seeded(25)
@given(
    expressions("a.flow", "b.flow", "k", "0", "2.5", "1e200", "1e-200"), st.sampled_from(["equation", "kpi", "sensor"])
)
def test_any_expression_gives_an_input_error_or_balances_that_close(text, place):
    plant = tee()
    plant.variable("k")
    if place == "sensor":
        plant.sensor("E", text, sigma=1)
    else:
        getattr(plant, place)("E", f"{text} = k" if place == "equation" else text)
    with contextlib.suppress(InputError):
        result = plant.reconcile({"A": 100, "B": 61, "C": 40, "E": 2})
        a, b, c = result.variables.value[["a.flow", "b.flow", "c.flow"]]
        assert result.message if result.status == "failed" else not abs(a - b - c) > 1e-7 * a
