"""Today's market: conventions, schedules, curves and past fixings."""
