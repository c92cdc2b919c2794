"""Risk factors and their joint simulation."""
