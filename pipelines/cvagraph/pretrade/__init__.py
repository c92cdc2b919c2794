"""Before a deal: what new trades and unwinds would do to a finished run."""
