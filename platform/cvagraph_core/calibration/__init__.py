"""Model parameters from market quotes and from history."""
