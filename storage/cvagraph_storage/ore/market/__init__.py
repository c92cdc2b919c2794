"""ORE's market: its curves are first built by its own rules, and then stated in a job's tables."""
