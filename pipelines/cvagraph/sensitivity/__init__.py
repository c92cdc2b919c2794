"""Sensitivities and stress. `bumps` lists the sensitivities, and `routes` finds each the cheapest way."""
