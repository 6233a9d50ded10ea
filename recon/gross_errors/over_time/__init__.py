"""Faults over many spans: which persist, what shape they have, and since when."""
