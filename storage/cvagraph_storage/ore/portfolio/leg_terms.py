"""What every kind of LegData has: a side, a currency, periods, payment dates and notionals."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Self

from cvagraph_core.market.calendars import Calendar, Roll
from cvagraph_storage.ore import vocabulary as words
from cvagraph_storage.ore.portfolio.draft import Cells, Draft, dated, insist
from cvagraph_storage.ore.portfolio.schedules import Dates, read_dates, read_periods, rolled
from cvagraph_storage.ore.portfolio.steps import amortised, read_steps
from cvagraph_storage.ore.xml import Element


@dataclass(frozen=True)
class LegTerms:
    element: Element
    is_paid: bool
    currency: str
    dates: Dates
    payment_calendar: Calendar
    payment_roll: Roll
    payment_lag: int
    listed_payments: Sequence[date]
    has_periods: bool = True
    """False if its schedule is only the day of a payment."""

    @classmethod
    def read(cls, leg: Element, draft: Draft, is_paid: bool | None = None, start: date | None = None) -> Self:
        """`is_paid` overrules the leg's Payer. `start` opens a schedule that has only one date."""
        if is_paid is None:
            is_paid = leg.need("Payer", words.boolean)
        leg.waive("Payer")
        insist(leg, "StrictNotionalDates", words.boolean, False, "notionals that change within a period")
        given, name = (
            read_dates(leg.require("ScheduleData"), draft.setting) if start else None,
            leg.get("PaymentCalendar", words.calendar),
        )
        if start and given and len(given.days) == 1:
            dates, has_periods = given.with_days([start, *given.days]), False
        else:
            dates, has_periods = read_periods(leg, draft.setting), True
        calendar = draft.setting.calendar(name) if name else dates.calendar
        roll: Roll = leg.get("PaymentConvention", words.roll, "following")
        if (schedule := leg.find("PaymentSchedule")) is not None:
            listed = list(read_dates(schedule, draft.setting).days)
        elif (listed := leg.values("PaymentDates/PaymentDate", words.date)) and name:
            listed = rolled(calendar, listed, roll)
        if listed and len(listed) != len(dates.days) - 1:
            raise leg.error(
                f"It has {len(listed)} payment dates for {len(dates.days) - 1} periods. Match them."
            )
        lag = leg.get("PaymentLag", words.business_days, 0)
        return cls(leg, is_paid, draft.currency(leg), dates, calendar, roll, lag, listed, has_periods)

    @property
    def payments(self) -> list[date]:
        """One for each period."""
        ends = self.dates.days[1:]
        return list(self.listed_payments) or rolled(
            self.payment_calendar, ends, self.payment_roll, self.payment_lag
        )

    def notionals(self, interest: Sequence[float] | None = None) -> list[float]:
        given = read_steps(self.element, "Notionals/Notional", self.dates)
        return amortised(self.element, given, self.dates, interest) if given else given

    def unsigned(self, amounts: list[float]) -> tuple[Self, list[float]]:
        """Negative notionals or quantities are positive ones on the other side."""
        if min(amounts, default=0.0) >= 0:
            return self, amounts
        if max(amounts) > 0:
            raise self.element.error("Its size changes sign, which is not supported. Split it into two legs.")
        return replace(self, is_paid=not self.is_paid), [abs(amount) for amount in amounts]

    def cells(self, kind: str) -> Cells:
        cells = _head(kind, self.is_paid, self.currency) | self.dates.cells()
        if self.listed_payments:
            return cells | {"payment_dates": self.listed_payments}
        cells |= {"payment_lag": self.payment_lag, "payment_roll": self.payment_roll}
        if self.payment_calendar != self.dates.calendar:
            cells["payment_calendar"] = self.payment_calendar.name
        return cells

    def cash_flows(self, amounts: Iterable[tuple[date, float]]) -> list[Cells]:
        return cash_flow_legs(self.is_paid, self.currency, amounts)


def cash_flow_legs(is_paid: bool, currency: str, amounts: Iterable[tuple[date, float]]) -> list[Cells]:
    """One leg, or none if there is nothing to pay."""
    listed = dated(sorted(flow for flow in amounts if flow[1]))
    return [_head("cash-flow", is_paid, currency) | {"amounts": listed}] if listed else []


def _head(kind: str, is_paid: bool, currency: str) -> Cells:
    return {"type": kind, "side": "pay" if is_paid else "receive", "currency": currency}
