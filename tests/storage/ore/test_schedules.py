"""Whether a schedule is written as rules or as dates, its periods are QuantLib's."""

from datetime import date, timedelta

import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from cvagraph_core.market.calendars import Calendar
from cvagraph_core.market.tenor import Tenor
from cvagraph_storage.ore.portfolio.schedules import Dates, Rule, our_dates
from cvagraph_storage.ore.xml import Element

ROLLS = {
    "following": ql.Following,
    "modified-following": ql.ModifiedFollowing,
    "preceding": ql.Preceding,
    "unadjusted": ql.Unadjusted,
}
NEAR_MONTH_ENDS = st.builds(
    lambda month, days: date(2026, month, 1) + timedelta(days), st.integers(1, 12), st.integers(-4, 2)
)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    start=NEAR_MONTH_ENDS,
    end=NEAR_MONTH_ENDS.map(Tenor(2, "Y").after),
    tenor=st.sampled_from(["2W", "1M", "3M", "1Y"]),
    rolls=st.lists(st.sampled_from(list(ROLLS)), min_size=1, max_size=2),
    rule=st.sampled_from(["Forward", "Backward"]),
    end_of_month=st.booleans(),
)
def test_the_periods_are_those_of_quantlib(start, end, tenor, rolls, rule, end_of_month):
    calendar = Calendar("TARGET+UK")
    terms = Rule(start, end, Tenor.parse(tenor), calendar, rolls[0], rolls[-1], rule, end_of_month)
    cells = Dates(Element("Rules", {}, "", 1), calendar, terms).cells()
    theirs = ql.Schedule(
        *map(ql.Date.from_date, (start, end)),
        ql.Period(tenor),
        ql.JointCalendar(ql.TARGET(), ql.UnitedKingdom()),
        ROLLS[rolls[0]],
        ROLLS[rolls[-1]],
        getattr(ql.DateGeneration, rule),
        end_of_month,
    )
    ours = cells.get("dates") or our_dates(terms.nearest, start, end)
    assert list(ours) == sorted({day.to_date() for day in theirs})
