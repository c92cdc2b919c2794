"""What trades are worth on simulated paths: fast valuers, each with a plain twin."""
