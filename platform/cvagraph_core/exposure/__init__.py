"""From values to exposure: netting, collateral and profiles."""
