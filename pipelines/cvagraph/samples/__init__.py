"""Synthetic job folders: the sample book, and books of any size."""
