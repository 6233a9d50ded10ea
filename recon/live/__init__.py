"""Reconciliation as readings arrive. Each verdict uses only what came before it."""
