"""From exposure to valuation adjustments: survival, wrong-way models and joint default."""
