"""Default: counterparties, wrong-way links and joint defaults."""
