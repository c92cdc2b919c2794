"""Counterparty credit risk on Dask."""
