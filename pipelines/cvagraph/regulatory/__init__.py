"""Today's regulatory capital, as tables of a run."""
