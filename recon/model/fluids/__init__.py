"""The fluids. Each gives a stream its temperature and enthalpy, and says when a state is beyond its correlation.

- `base`: `FluidModel`, which says what a fluid has to provide.
- `water`, `heat_capacity` and `gas`: the three kinds of fluid. Their physics is in `recon.properties`.
- `materials`: makes the fluids that a document defines, and finds out which stream has which.

To add a kind of fluid, subclass `FluidModel`, add its name and keys to `document.Fluid`, and make it in
`materials._make_fluid`.
"""
