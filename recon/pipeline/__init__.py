"""Whole studies: from a flowsheet and a history to reconciled spans."""
