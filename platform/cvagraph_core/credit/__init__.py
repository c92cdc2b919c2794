"""Defaults of names and pools: common shocks, loss laws, and the legs of credit trades."""
