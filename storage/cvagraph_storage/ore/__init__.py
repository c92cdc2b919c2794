"""Reads the input files of the Open Source Risk Engine (ORE), and restates them as a job's tables."""
