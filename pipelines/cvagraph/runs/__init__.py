"""Stored runs: writing, opening and verifying them, and working on one."""
