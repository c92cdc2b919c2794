"""What trades are worth on simulated paths: fast valuers, each with a reference pricer."""
