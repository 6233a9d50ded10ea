"""Parses a document's expressions, and checks the names that they refer to.

That takes two passes. Many variables exist only if an expression names them, so `ParsedExpressions` first collects
the names. Once the streams and units have added their variables, `ReferenceChecker` reports the names that are still
unknown, and the expressions that did not parse.
"""

from collections.abc import Callable, Collection, Container, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

from .document import Document
from .expressions import ExpressionError, Node, Operation, names_in, parse_condition, parse_equation, parse_value
from .variables import Quantity, describe_unknown_variable, owner_of

_Tree = TypeVar("_Tree", bound=Node)


class _ParsedTexts(Generic[_Tree]):
    """The tree of each of some texts, or the error that it gave."""

    def __init__(self, parse: Callable[[str], _Tree], texts: Iterable[str]) -> None:
        self.trees: dict[str, _Tree] = {}
        self.errors: dict[str, ExpressionError] = {}
        for text in texts:
            try:
                self.trees[text] = parse(text)
            except ExpressionError as error:
                self.errors[text] = error

    def possible_names(self) -> set[str]:
        """Return the names in the texts, and the texts themselves: a whole one may be a name without backticks."""
        names = {*self.trees, *self.errors}
        for tree in self.trees.values():
            names.update(names_in(tree))
        return names


class ParsedExpressions:
    """All the expressions of a document, parsed. Their mistakes are kept, to be reported later and in order.

    Parameters
    ----------
    document : Document
        The flowsheet.

    Attributes
    ----------
    equations, sensors, kpis, conditions
        The trees and errors of each section, by text.
    """

    def __init__(self, document: Document) -> None:
        self.equations = _ParsedTexts(parse_equation, document.equations.values())
        self.sensors = _ParsedTexts(parse_value, (sensor.measures for sensor in document.sensors.values()))
        self.kpis = _ParsedTexts(parse_value, document.kpis.values())
        conditions = [stream.open_when for stream in document.streams.values() if stream.open_when]
        self.conditions = _ParsedTexts(parse_condition, conditions)


@dataclass
class ReferenceChecker:
    """Gives the tree of each of a document's expressions, or reports what is wrong with it and gives None.

    Each method takes the place of an expression in the document, for the messages, and its text.
    """

    parsed: ParsedExpressions
    quantities: dict[str, Quantity]  # all variables, by name
    incomplete: Collection[str]  # the streams and units whose variables may be missing through another mistake
    reports_unknown_names: bool  # False if any variable may be missing in that way
    problems: list[str]  # gains a sentence for each mistake
    max_problems: int  # once there are this many, no more unknown names are reported

    def check_equation(self, place: str, text: str) -> Operation | None:
        """Return the tree of an equation between variables."""
        tree = self._tree_with_names(place, text, self.parsed.equations)
        if tree is None or not self._all_names_known(place, tree, also_known=()):
            return None
        return tree

    def check_sensor(self, place: str, text: str, tank_contents: Container[str]) -> Node | None:
        """Return the tree of what a sensor measures. Besides variables, it may name the contents of tanks."""
        return self._check_value(place, text, self.parsed.sensors, also_known=tank_contents)

    def check_kpi(self, place: str, text: str, earlier_kpis: Container[str]) -> Node | None:
        """Return the tree of a KPI. Besides variables, it may name the KPIs before it."""
        return self._check_value(place, text, self.parsed.kpis, also_known=earlier_kpis)

    def check_condition(self, place: str, text: str) -> Node | None:
        """Return the tree of a condition. Its names are tags, and any tag will do."""
        return self._tree_with_names(place, text, self.parsed.conditions)

    def is_missing_through_another_mistake(self, name: str) -> bool:
        """Return whether a name is no variable, but belongs to a stream or unit that could not be written in full."""
        return name not in self.quantities and owner_of(name) in self.incomplete

    def _check_value(
        self, place: str, text: str, parsed: _ParsedTexts[Node], also_known: Container[str]
    ) -> Node | None:
        if text in self.quantities or text in also_known:
            return text  # a name by itself needs no backticks, whatever signs it holds
        tree = self._tree_with_names(place, text, parsed)
        if tree is None or not self._all_names_known(place, tree, also_known):
            return None
        return tree

    def _tree_with_names(self, place: str, text: str, parsed: _ParsedTexts[_Tree]) -> _Tree | None:
        """Return the tree of a text that parses and has at least one name. Report any other."""
        if text in parsed.errors:
            self.problems.append(f"{place}: {parsed.errors[text]}")
            return None
        tree = parsed.trees[text]
        if next(names_in(tree), None) is None:
            self.problems.append(f"{place}: it has only numbers. Name a variable in it.")
            return None
        return tree

    def _all_names_known(self, place: str, tree: Node, also_known: Container[str]) -> bool:
        """Return whether all the names in a tree are known, and report those that are not."""
        names = dict.fromkeys(names_in(tree))
        unknown = [name for name in names if name not in self.quantities and name not in also_known]
        if self.reports_unknown_names and len(self.problems) < self.max_problems:
            for name in unknown[: self.max_problems]:
                if not self.is_missing_through_another_mistake(name):
                    self.problems.append(f"{place}: {describe_unknown_variable(name, self.quantities)}")
        return not unknown
