"""Runs spans through a compiled flowsheet: readings in, results out, here or in worker processes."""
