"""Draws a flowsheet as SVG."""
