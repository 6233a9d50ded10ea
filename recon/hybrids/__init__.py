"""Hybrid models: a parameter of the flowsheet, fitted against how the plant is run."""
