"""A job: job.toml and its tables, from a folder or from memory."""

from cvagraph_storage.job.catalogue import TABLES
from cvagraph_storage.job.job import Job
from cvagraph_storage.job.reading import JobTables, read_job, read_trades

__all__ = ["TABLES", "Job", "JobTables", "read_job", "read_trades"]
