"""The legs of many trades that share their conventions, as columns."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter

import numpy as np

from cvagraph_core.arrays import Bools, Days, Floats, Ints
from cvagraph_core.market.dates import as_days
from cvagraph_core.market.floating import Interest
from cvagraph_core.market.market import Market
from cvagraph_core.market.schedule import Periods
from cvagraph_core.market.stubs import shares_by_index
from cvagraph_core.trades.flows import ArrearsCoupons, Coupons, Payments
from cvagraph_core.trades.legs.leg import HasLegs, Leg
from cvagraph_core.trades.steps import steps_column


@dataclass(frozen=True)
class LikeRecords:
    """Records of one class, with the same conventions."""

    market: Market
    records: Sequence[HasLegs]
    positions: Ints
    """Of each one's trade, in the sequence that they came from."""

    @cached_property
    def start(self) -> Days:
        return as_days(map(attrgetter("start"), self.records))

    @cached_property
    def maturity(self) -> Days:
        return as_days(map(attrgetter("maturity"), self.records))

    @cached_property
    def direction(self) -> Floats:
        return self.column("direction")

    @cached_property
    def filled(self) -> set[str]:
        """The columns that any of them gives."""
        return set().union(*map(attrgetter("model_fields_set"), self.records))

    def column(self, name: str) -> Floats:
        """NaN where a cell is empty."""
        return np.array(list(map(attrgetter(name), self.records)), dtype=float)

    def legs(self) -> list["LegBatch"]:
        return [LegBatch(self, leg) for leg in self.records[0].dated_legs(self.market)]


@dataclass(frozen=True)
class LegBatch:
    """One leg of each of some like records. `Periods.leg` counts within them."""

    owners: LikeRecords
    leg: Leg

    @property
    def market(self) -> Market:
        return self.owners.market

    def has(self, column: str) -> bool:
        return not self.owners.filled.isdisjoint((column, steps_column(column)))

    def accrual_periods(self, until: Days | None = None) -> Periods:
        """Each paid at its own end. Those that start after `until` may be left out."""
        if not self._is_listed("dates"):
            return self.leg.schedule.periods(self.owners.start, self.owners.maturity, until)
        listed = list(map(attrgetter("dates"), self.owners.records))
        leg = np.repeat(np.arange(len(listed)), list(map(len, listed)))
        return self.leg.schedule.between(leg, as_days(day for days in listed for day in days))

    def periods(self, until: Days | None = None) -> Periods:
        """The same, paid when the leg says."""
        owners, schedule, paid_every = self.owners, self.leg.schedule, self.leg.payment_period
        periods = self.accrual_periods(None if self._is_listed("payment_dates") else until)
        if self._is_listed("payment_dates"):
            days = (day for listed in map(attrgetter("payment_dates"), owners.records) for day in listed)
            return replace(periods, pay=as_days(days))
        if not paid_every:
            return periods
        paid = replace(schedule, period=paid_every).periods(owners.start, owners.maturity)
        within = np.searchsorted(
            by_leg_then_day(paid.leg, paid.end), by_leg_then_day(periods.leg, periods.end)
        )
        return replace(periods, pay=paid.pay[within])

    def unpaid_periods(self, until: Days | None = None) -> Periods:
        periods = self.periods(until)
        return periods[periods.pay >= self.market.today]

    def is_first(self, periods: Periods) -> Bools:
        return periods.start == self.rolled(self.owners.start)[periods.leg]

    def is_last(self, periods: Periods) -> Bools:
        return periods.end == self.rolled(self.owners.maturity)[periods.leg]

    def rolled(self, days: Days) -> Days:
        return self.leg.schedule.calendar.adjust(days, self.leg.schedule.roll)

    def stepped(self, column: str, periods: Periods) -> Floats:
        """Each period's value of a column. NaN where it has none."""
        values = self.owners.column(column)[periods.leg]
        if not (self.has(steps_column(column)) or (column == "other_notional" and self.has("notionals"))):
            return values
        steps = [(k, *step) for k, record in enumerate(self.owners.records) for step in record.steps(column)]
        if not steps:
            return values
        owner, days, later = zip(*steps, strict=True)
        keys = by_leg_then_day(np.array(owner), self.rolled(as_days(days)))
        latest = np.searchsorted(keys, by_leg_then_day(periods.leg, periods.start), "right") - 1
        is_own = (latest >= 0) & (np.array(owner)[latest] == periods.leg)
        return np.where(is_own, np.array(later)[latest], values)

    def signs(self, periods: Periods) -> Floats:
        """+1 for the periods of a leg that we receive."""
        return (self.leg.sign * self.owners.direction)[periods.leg]

    def given_rates(self, periods: Periods) -> Floats:
        """The index's rate where a `stub_rate` gives it, and otherwise NaN."""
        is_stub = self.is_last if self.leg.schedule.stub.endswith("last") else self.is_first
        return np.where(is_stub(periods), self.owners.column("stub_rate")[periods.leg], np.nan)

    def by_index(self, periods: Periods) -> Iterator[tuple[str, Bools, Floats]]:
        """Each index that sets some of a floating leg's rates, with those periods and its share of each."""
        index, rule = self.leg.index, self.leg.fixing
        assert index is not None
        shares: dict[str, Floats] = {index: np.ones(len(periods.leg))}
        if self.interpolates_stubs:
            shares = shares_by_index(self.market, index, periods, rule.lag)
        if self._is_listed("dates") and list(shares) != [index]:
            inner = ~(self.is_first(periods) | self.is_last(periods))
            shares = {
                name: np.where(inner, name == index, shares.get(name, 0.0)) for name in (index, *shares)
            }
        for name, share in shares.items():
            chosen = (share > 0) & np.isnan(self.given_rates(periods)) if self.has("stub_rate") else share > 0
            yield name, chosen, share[chosen]

    @property
    def interpolates_stubs(self) -> bool:
        """A cap or a floor is on one index's rate."""
        is_plain = not (self.leg.fixing.runs_apart or self.has("cap") or self.has("floor"))
        return is_plain and self.owners.records[0].interpolates_stubs

    def interest(self, index: str, periods: Periods) -> Interest:
        """What the index earns, before any gearing and spread."""
        interest = self.leg.fixing.interest(self.market, index, periods)
        if (lacking := np.isnan(interest.known + interest.weight)).any():
            name = vars(self.owners.records[periods.leg[lacking][0]])["trade_id"]
            raise ValueError(f"{name} lacks a fixing of {index}, which `faults` would have listed")
        return interest

    def fixed_periods(self) -> Periods:
        """The unpaid periods of a floating leg that may have fixed."""
        assert self.leg.index is not None
        calendar, rule = self.market.calendar(self.market.indices[self.leg.index].calendar), self.leg.fixing
        until = calendar.advance(as_days([self.market.as_of]), rule.lag + rule.lookback + 5)  # 5: starts roll
        periods = self.unpaid_periods(until)
        return periods[periods.start <= until]

    def payments(self, periods: Periods, amount: Floats) -> Payments:
        trade, pay = self.owners.positions[periods.leg], self.market.time(periods.pay)
        return Payments(self.leg.currency, trade, pay, amount)

    def coupons(self, index: str, periods: Periods, interest: Interest, amount: Floats) -> Coupons:
        pay, fixing, start, end = map(
            self.market.time, (periods.pay, interest.fixing, interest.start, interest.end)
        )
        kind = ArrearsCoupons if self.leg.fixing.in_arrears else Coupons
        return kind(index, self.owners.positions[periods.leg], pay, amount, fixing, start, end)

    def _is_listed(self, column: str) -> bool:
        """The same for all the records."""
        return bool(vars(self.owners.records[0]).get(column))


def like_records(
    records: Sequence[HasLegs], market: Market, positions: Ints | None = None
) -> Iterator[LikeRecords]:
    """Grouped by their classes and conventions. By default each record is a trade."""
    groups: dict[object, list[int]] = defaultdict(list)
    for number, record in enumerate(records):
        groups[type(record), record.conventions()].append(number)
    for own in groups.values():
        yield LikeRecords(
            market, [records[k] for k in own], np.array(own) if positions is None else positions[own]
        )


def leg_batches(
    records: Sequence[HasLegs], market: Market, positions: Ints | None = None
) -> Iterator[LegBatch]:
    return (batch for alike in like_records(records, market, positions) for batch in alike.legs())


def by_leg_then_day(leg: Ints, days: Days) -> Ints:
    return (leg.astype(np.int64) << 32) + days.view(np.int64)
