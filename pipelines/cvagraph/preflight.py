"""Checking a job without running it."""

from typing import Any

from cvagraph.book import JobLike, load_book
from cvagraph.limits import refuse_oversized
from cvagraph.plan import make_plan
from cvagraph.stress import scenarios


def check(job: JobLike) -> dict[str, Any]:
    """Read everything and simulate nothing. Raises InputError with every problem at once.

    Returns the job's size, its warnings, and estimates in bytes of the memory and disk that it needs.
    """
    book = load_book(job)
    plan = make_plan(book)
    refuse_oversized(book, plan)
    if book.tables.stress.records:
        scenarios(book)  # raises for those that cannot be run
    return {
        "trades": len(book.trades),
        "trades_left_out": len(book.left_out),
        "netting_sets": len(book.netting_sets),
        "counterparties": len(book.sets_of),
        "factors": len(book.model.factors),
        "dates": len(book.grid),
        "paths": plan.paths,
        "value_tasks": len(plan.blocks) * len(plan.groups),
        "memory_per_thread": plan.memory_per_task,
        "memory_per_worker": plan.memory_for_valuers,
        "disk": plan.disk,
        "warnings": list(book.warnings),
    }
