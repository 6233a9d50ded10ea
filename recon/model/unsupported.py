"""The parts of a Pyomo model that recon cannot solve, and what a user can do about them.

Some components restrict a model without being constraints. recon reads only constraints, so it would overlook them,
and solve another model than the user wrote. This module does not import Pyomo.
"""

from typing import Any

from ..errors import InputError

# For a model that calls compiled property functions, as IDAES's cubic and IAPWS-95 packages do.
EXTERNAL_FUNCTION_REMEDY = (
    "Use an ideal property package, or build that part with recon's own units and fluids: `fluid: water` for steam by "
    "IAPWS-IF97, `model: peng_robinson` for a real gas."
)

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
    """Refuse a Pyomo model that is restricted by anything but constraints and bounds.

    Parameters
    ----------
    model : pyomo Block
        The model, of which only the active components count.

    Raises
    ------
    InputError
        For the first such component, with the remedy.
    """
    for component in model.component_objects(active=True):
        kind = component.ctype.__name__
        if kind in _REMEDIES and len(component) > 0:
            raise InputError(f"'{component.name}' is a Pyomo {kind}, which recon cannot solve. {_REMEDIES[kind]}.")
