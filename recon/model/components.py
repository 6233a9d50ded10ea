"""The parts of a Pyomo model that restrict it without being constraints, which recon would otherwise overlook."""

from typing import Any

from ..errors import InputError

# By class name, so that none of their packages has to load.
_REMEDIES = {
    "Arc": "Expand the arcs first, with TransformationFactory('network.expand_arcs')",
    "DerivativeVar": "Discretise it first, with TransformationFactory('dae.finite_difference')",
    "Complementarity": "Write it as smooth constraints",
    "Disjunction": "Choose one of its cases, and write that as constraints",
    "LogicalConstraint": "Deactivate it, and fix its variables",
    "SOSConstraint": "Deactivate it, and fix the variables that are zero",
}


def require_only_constraints(model: Any) -> None:
    for component in model.component_objects(active=True):
        if (kind := component.ctype.__name__) in _REMEDIES and len(component):
            raise InputError(f"'{component.name}' is a Pyomo {kind}, which recon cannot solve. {_REMEDIES[kind]}.")
