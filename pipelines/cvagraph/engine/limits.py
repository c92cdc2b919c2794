"""How large a job may be. Each limit is far above a large bank's, so passing one suggests a slip."""

from cvagraph.book.book import Book
from cvagraph.engine.plan import Plan
from cvagraph_core.exposure.grid import MOST_DATES
from cvagraph_core.problems import InputError, Problem
from cvagraph_storage.job.job_file import JOB_FILE

MOST_PATHS = 1 << 24
MOST_CHUNKS = 5_000_000
"""Of each variable in the cube."""


def refuse_oversized(book: Book, plan: Plan) -> None:
    """Tables that are too long or too large were refused when they were read."""
    shape, dates = plan.shape, len(book.grid)
    axes = ((len(plan.sets), shape.chunk_sets), (dates, shape.chunk_dates), (plan.paths, shape.block_paths))
    chunks = 1
    for size, step in axes:
        chunks *= -(-size // step)
    if plan.paths > MOST_PATHS:
        key, message = "simulation.paths", f"{plan.paths:,} is above the limit of {MOST_PATHS:,}. Use fewer."
    elif dates - 1 > MOST_DATES:
        key, message = "simulation.grid", f"has {dates - 1:,} dates, above the limit of {MOST_DATES:,}."
    elif chunks > MOST_CHUNKS:
        key, message = (
            "simulation",
            f"{len(plan.sets):,} netting sets, {dates:,} dates and {plan.paths:,} paths in blocks of "
            f"{shape.block_paths:,} make {chunks:,} chunks, above the limit of {MOST_CHUNKS:,}. "
            "Use fewer paths or dates, or larger block_paths, or split the book.",
        )
    else:
        return
    raise InputError([Problem(JOB_FILE, None, key, message)])
