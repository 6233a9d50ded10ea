"""The methods that write a flowsheet in Python. Each adds to its document, which is checked when it is first used.

`Flowsheet` inherits them from `units.UnitStatements`, which has a method for each kind of unit, and from
`statements.Statements`, which has the rest. `keywords` types their keyword arguments, for editors.
"""
