"""Random draws, addressed by path number."""
