"""Sensitivities of CVA. `bumps` lists them, `routes` finds each the cheapest way, `ledger` adds them up."""
