"""From values to exposure: netting, the CSA, profiles, and allocation to trades."""
