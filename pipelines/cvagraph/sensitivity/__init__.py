"""Sensitivities of CVA. `bumps` lists them, `routes` finds each the cheapest way, `table` adds them up."""
