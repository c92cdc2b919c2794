"""Connecting to Dask, and running tasks on it."""
