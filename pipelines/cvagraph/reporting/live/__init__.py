"""The CVA page of Dask's dashboard. A job tells the scheduler how far it is, and the scheduler shows it."""

TOPIC = "cvagraph"
"""Of the scheduler's events. Each event is a whole account of one job, so only the last matters."""
ROUTE = "cva"
