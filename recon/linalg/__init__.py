"""Sparse linear algebra for many spans of one pattern: elimination, rank, scaling and the KKT system."""
