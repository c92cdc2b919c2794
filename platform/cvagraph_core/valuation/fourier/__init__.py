"""Backward induction by cosine expansions: Bermudans, barriers, Asians and swaptions, as arrays."""
