"""Hybrid models: a parameter of the flowsheet, fitted against how the plant is run.

The parameter is the *target*, and the operating variables are the *inputs*. The fit is a formula, so it can go back
into the flowsheet as an ordinary equation or soft sensor.

fit
    `fit_hybrid`, which takes the steps below, and its options.
training_data
    Chooses the spans to fit on, and checks that they can support a fit.
transform
    The logit or logarithm that keeps predictions within the target's bounds.
formula
    Writes the candidate terms and the fitted model as text, and evaluates such text.
regression
    Partial least squares, best-subset regression and cross-validation.
result
    `Hybrid`, which predicts and says how well it does.
embedding
    Puts a fit into a flowsheet.
"""
