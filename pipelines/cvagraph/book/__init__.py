"""The read stage: from a job's tables to one consistent book."""
