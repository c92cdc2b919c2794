"""CVA by other estimators than the cube's own, and how far to trust it."""
