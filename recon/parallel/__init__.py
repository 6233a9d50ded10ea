"""Runs batches of spans in this process, in worker processes or on Dask."""
