"""From a Pyomo model to a compiled problem, and from readings to a verified solution."""
