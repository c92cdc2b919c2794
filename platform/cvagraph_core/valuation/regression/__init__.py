"""Continuation values fitted on training paths (Shen 2014, ch. 3), as arrays."""
