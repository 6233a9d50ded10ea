"""The expression grammar. Text is parsed into a tree here and never reaches `eval`."""

import math
import operator
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple, NoReturn

import numpy as np

from ..errors import did_you_mean

MAX_DEPTH = 60
_TRIGONOMETRIC = [f"{arc}{name}{h}" for h in ("", "h") for arc in ("", "a") for name in ("sin", "cos", "tan")]
FUNCTIONS = ("exp", "log", "log10", "sqrt", "abs", *_TRIGONOMETRIC)
ON_ARRAYS = {name: getattr(np, name) for name in FUNCTIONS}
COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "=": operator.eq,
    "!=": operator.ne,
}
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    "+": lambda *terms: reduce(operator.add, terms),
    "negate": operator.neg,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
}
_ON_NUMBERS: dict[str, Callable[..., Any]] = (
    {name: getattr(math, name, abs) for name in FUNCTIONS} | _ARITHMETIC | {"**": math.pow}
)
_WORD = r"(?:[^\W\d]\w*|`[^`]+`)"
# A number is matched without backtracking, or a long run of digits would take quadratic time.
_TOKEN = re.compile(
    rf"""\s*(?:(?P<number>(?>[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]++)?(?![\w.]))
    |(?P<name>{_WORD}(?:\.(?:\w+|`[^`]+`)|\[[^\[\]]+\])*)
    |(?P<symbol>\*\*|[<>=!]=|[-+*/()<>=])
    |(?P<other>\w+|\S))""",
    re.VERBOSE,
)
_HYPHENATED = re.compile(r"(?<![\w.])[^\W\d]\w*+-\d[\w-]*")  # as in XV-101


class ExpressionError(ValueError):
    """Why some text is not an expression. The caller adds where it stands."""


@dataclass(frozen=True, slots=True)
class Operation:
    operator: str
    operands: tuple["Node", ...]
    depth: int


Node = float | str | Operation  # a number, a name or an operation


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def parse_value(text: str) -> Node:
    """Arithmetic on names and numbers."""
    parser = _Parser(text, logical=False)
    return parser.finish(parser.sum())


def parse_equation(text: str) -> Operation:
    """Two values joined by `=`, `<=` or `>=`."""
    parser = _Parser(text, logical=False)
    left = parser.sum()
    relation = parser.take("=", "<=", ">=") or parser.fail("'=', '<=' or '>='")
    return Operation(relation, (left, parser.finish(parser.sum())), 0)


def parse_condition(text: str) -> Node:
    """Comparisons joined by `and`, `or` and `not`. A bare value is true unless it is 0."""
    if tag := _HYPHENATED.search(re.sub("`[^`]*`", "``", text)):
        raise ExpressionError(
            f"'{tag[0][:40]}' could be a tag or a subtraction. Put a tag in `backticks`, or spaces around a minus."
        )
    parser = _Parser(text, logical=True)
    return parser.finish(parser.disjunction())


def names_in(node: Node) -> Iterator[str]:
    if isinstance(node, str):
        yield node
    elif isinstance(node, Operation):
        for operand in node.operands:
            yield from names_in(operand)


def renamed(node: Node, names: Mapping[str, str]) -> Node:
    if isinstance(node, Operation):
        return Operation(node.operator, tuple(renamed(operand, names) for operand in node.operands), node.depth)
    return names.get(node, node) if isinstance(node, str) else node


def evaluate(node: Node, values: Mapping[str, Any], functions: Mapping[str, Callable[..., Any]]) -> Any:
    """The tree applied to any kind of number. `functions` supplies what is not plain arithmetic."""
    if isinstance(node, float):
        return node
    if isinstance(node, str):
        return values[node]
    function = functions.get(node.operator) or _ARITHMETIC[node.operator]
    return function(*(evaluate(operand, values, functions) for operand in node.operands))


class _Parser:
    def __init__(self, text: str, logical: bool) -> None:
        self.tokens = [
            _Token(kind, "=" if found[kind] == "==" else found[kind], found.start(kind))
            for found in _TOKEN.finditer(text.rstrip())
            if (kind := found.lastgroup)
        ]
        self.tokens.append(_Token("end", "", len(text)))
        self.logical, self.at, self.nesting = logical, 0, 0

    def take(self, *texts: str) -> str | None:
        text = self.tokens[self.at].text
        if text not in texts:
            return None
        self.at += 1
        return text

    def fail(self, expected: str) -> NoReturn:
        kind, text, position = self.tokens[self.at]
        if kind == "end":
            raise ExpressionError(f"it ends where {expected} should follow.")
        hint = ""
        if text == "^":
            hint = " Write powers as **."
        elif text in "'\"":
            hint = " Compare with a number: words such as OPEN and CLOSED are read as 1 and 0."
        elif text == ",":
            hint = " Write decimals with a point."
        elif kind in ("other", "name"):
            hint = " Put a name that starts with a digit or holds spaces or signs in `backticks`."
        raise ExpressionError(f"expected {expected} at character {position + 1}, not '{text[:40]}'.{hint}")

    def finish(self, node: Node) -> Node:
        if self.tokens[self.at].kind != "end":
            self.fail("an operator (+ - * / **) or the end")
        return node

    def nested(self, rule: Callable[[], Node]) -> Node:
        self.nesting = _within_depth(self.nesting + 1)
        node = rule()
        self.nesting -= 1
        return node

    def disjunction(self) -> Node:
        return self.chain(self.conjunction, "or")

    def conjunction(self) -> Node:
        return self.chain(self.negation, "and")

    def negation(self) -> Node:
        if self.take("not"):
            return _combine("not", self.nested(self.negation))
        node = self.sum()
        if relation := self.take(*COMPARISONS):
            return _combine(relation, node, self.sum())
        return node

    def chain(self, rule: Callable[[], Node], *symbols: str) -> Node:
        node = rule()
        while symbol := self.take(*symbols):
            node = _combine(symbol, node, rule())
        return node

    def sum(self) -> Node:
        terms = [self.chain(self.signed, "*", "/")]
        while sign := self.take("+", "-"):
            term = self.chain(self.signed, "*", "/")
            terms.append(term if sign == "+" else _combine("negate", term))
        return terms[0] if len(terms) == 1 else _combine("+", *terms)

    def signed(self) -> Node:
        if sign := self.take("+", "-"):
            node = self.nested(self.signed)
            return node if sign == "+" else _combine("negate", node)
        base = self.atom()
        return _combine("**", base, self.nested(self.signed)) if self.take("**") else base

    def atom(self) -> Node:
        kind, text, _ = self.tokens[self.at]
        if self.take("("):
            node = self.nested(self.disjunction if self.logical else self.sum)
            return node if self.take(")") else self.fail("')'")
        if kind not in ("number", "name"):
            self.fail("a number, a name or '('")
        self.at += 1
        if kind == "number":
            if math.isinf(float(text)):
                raise ExpressionError(f"the number {text[:40]} is too large. Use other units of measure.")
            return float(text)
        if self.tokens[self.at].text != "(":
            return re.sub(r"\[([^\]]*)\]", lambda index: f"[{index[1].strip()}]", text).replace("`", "")
        if text not in FUNCTIONS:
            known = ", ".join(FUNCTIONS)
            raise ExpressionError(f"'{text[:40]}' is not a function; use {known}.{did_you_mean(text, FUNCTIONS)}")
        return _combine(text, self.atom())


def _within_depth(depth: int) -> int:
    if depth > MAX_DEPTH:
        raise ExpressionError(
            f"it is nested more than {MAX_DEPTH} deep. Name its parts as variables with their own equations."
        )
    return depth


def _combine(symbol: str, *operands: Node) -> Node:
    """An operation, worked out now if it has only numbers, so that overflow is found before any solve."""
    if symbol == "/" and operands[1] == 0.0:
        raise ExpressionError("it divides by zero. Correct the divisor.")
    if symbol == "**" and isinstance(operands[0], float) and operands[0] <= 0 and any(names_in(operands[1])):
        raise ExpressionError("a variable exponent needs a positive base. Correct the base.")
    if symbol in _ON_NUMBERS and all(isinstance(operand, float) for operand in operands):
        try:
            value = float(_ON_NUMBERS[symbol](*operands))
        except (OverflowError, ValueError):
            value = math.nan
        if not math.isfinite(value):
            shown = " and ".join(f"{operand:g}" for operand in operands[:2])
            raise ExpressionError(f"'{symbol}' of {shown} overflows or is undefined. Correct the numbers.")
        return value
    depth = 1 + max(operand.depth if isinstance(operand, Operation) else 0 for operand in operands)
    return Operation(symbol, operands, _within_depth(depth))
