"""What all of ORE's options share: OptionData, and premiums."""

from datetime import date
from typing import Literal

from cvagraph_storage.ore import vocabulary as words
from cvagraph_storage.ore.portfolio.draft import Cells, Draft, Need, NeedKind
from cvagraph_storage.ore.portfolio.schedules import read_dates, rolled
from cvagraph_storage.ore.xml import Element

Fx = Literal["fx"]

long_short = words.one_of({"Long": "long", "L": "long", "Short": "short", "S": "short"})
call_put = words.one_of({"Call": "call", "C": "call", "Put": "put", "P": "put"})
is_cash = words.one_of({"Cash": True, "C": True, "Physical": False, "P": False})
style = words.one_of({name: name for name in ("European", "Bermudan", "American")})

MOST_EXERCISES = 2_000
_LONGEST_DELAY = 10
"""In days. A payment that follows expiry by more is too far from being made at expiry."""


def position(holder: Element, draft: Draft) -> str:
    """`long` or `short`. The premiums, which the long side pays, become the trade's fees."""
    side = holder.need("LongShort", long_short)
    sign = -1 if side == "long" else 1
    premiums = [(each, "") for each in holder.all("Premiums/Premium")] + [(holder, "Premium")]
    for premium, prefix in premiums:
        if amount := premium.get(f"{prefix}Amount", words.number):
            day, currency = (
                premium.need(f"{prefix}PayDate", words.date),
                premium.need(f"{prefix}Currency", words.currency),
            )
            draft.add_fee(premium, day, sign * amount, currency)
        premium.waive(f"{prefix}PayDate", f"{prefix}Currency")
    return side


def exercise_dates(option: Element, draft: Draft) -> list[date]:
    if (schedule := option.find("ExerciseSchedule")) is not None:
        days = list(read_dates(schedule, draft.setting).days)
    else:
        option.require("ExerciseDates/ExerciseDate")
        days = sorted(set(option.values("ExerciseDates/ExerciseDate", words.date)))
    if len(days) > MOST_EXERCISES:
        raise option.error(f"It has more than {MOST_EXERCISES:,} exercise dates. Remove some.")
    return days


def european(data: Element, draft: Draft) -> Cells:
    """The side and maturity of an option that has one exercise date."""
    option = data.require("OptionData")
    days = exercise_dates(option, draft)
    if len(days) > 1 or option.get("Style", style, "European") != "European":
        raise option.error("This product is supported only as a European option, with one exercise date.")
    settle_at(days[0], option, draft)
    return {"side": position(option, draft), "maturity": days[0]}


def need_vol(draft: Draft, asset: Literal["equity", "commodity"] | Fx) -> None:
    """Of the one underlying that the trade has been found to need."""
    vols: dict[str, tuple[NeedKind, NeedKind]] = {
        "fx": ("fx-pair", "fx-vol"),
        "equity": ("equity", "equity-vol"),
        "commodity": ("commodity", "commodity-vol"),
    }
    kind, vol = vols[asset]
    draft.needs |= {Need(vol, need.name) for need in draft.needs if need.kind == kind}


def settle_at(last: date, option: Element, draft: Draft) -> None:
    """Our options pay their value when exercised, which a delivery is worth too. A long delay is refused."""
    option.get("Settlement", is_cash)
    option.waive("PayOffAtExpiry", "AutomaticExercise")
    if (payment := option.find("PaymentData")) is None:
        return
    if (rules := payment.find("Rules")) is not None:
        rules.waive("RelativeTo")
        calendar = draft.setting.calendar(rules.need("Calendar", words.calendar))
        roll, lag = rules.need("Convention", words.roll), rules.need("Lag", words.business_days)
        [paid] = rolled(calendar, [last], roll, lag)
    else:
        paid = payment.need("Dates/Date", words.date)
    if not 0 <= (paid - last).days <= _LONGEST_DELAY:
        raise payment.error(f"A payment on {paid} for an expiry on {last} is not supported.")
    if paid > last:
        draft.warn(payment, "The option is taken to pay at expiry, a few days before it does.")
