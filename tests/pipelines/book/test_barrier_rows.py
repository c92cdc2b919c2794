"""Slips in the rows of barrier options."""

import pytest

from cvagraph.book.book import load_book
from cvagraph_core.problems import InputError
from tests.jobs import option, small_job

DOUBLE = {"type": "barrier", "observations": "continuous", "knock": "double-out"}
DOUBLE |= {"barrier": 80, "upper_barrier": 130, "rebate": 2}


def test_a_level_in_cents_a_rebate_in_total_and_a_missing_strike_are_all_reported():
    slips = {"upper_barrier": 13_000, "rebate": 20_000, "strike": None}
    rows = [option(column, **DOUBLE | {column: cell}) for column, cell in slips.items()]
    with pytest.raises(InputError) as refusal:
        load_book(small_job([option(**DOUBLE), *rows]))
    assert [problem.column for problem in refusal.value.problems] == list(slips)
