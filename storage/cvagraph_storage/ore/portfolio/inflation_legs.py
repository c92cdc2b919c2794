"""CPI and year-on-year legs."""

from dataclasses import replace

from cvagraph_core.market.tenor import Tenor
from cvagraph_storage.ore import vocabulary as words
from cvagraph_storage.ore.market.inflation import observation_lag
from cvagraph_storage.ore.portfolio.draft import Cells, Draft, insist
from cvagraph_storage.ore.portfolio.leg_terms import LegTerms
from cvagraph_storage.ore.portfolio.notionals import exchange_flows, exchanges
from cvagraph_storage.ore.portfolio.rate_legs import warn_of_february
from cvagraph_storage.ore.portfolio.schedules import rolled
from cvagraph_storage.ore.portfolio.steps import each_period, read_steps, step_cells
from cvagraph_storage.ore.xml import Element

_OPTIONS = ("Caps", "Floors", "FinalFlowCap", "FinalFlowFloor")
_is_linear = words.one_of({"Flat": False, "Linear": True, "AsIndex": False})


def cpi_leg(leg: Element, draft: Draft) -> list[Cells]:
    """Of its exchanges, ORE reads only the final one. A schedule of one date is that payment alone."""
    data = leg.require("CPILegData")
    terms, notionals = _sized(LegTerms.read(leg, draft, start=data.get("StartDate", words.date)), data)
    dates, base = terms.dates, data.get("BaseCPI", words.positive)
    index = _index(data, draft) | {"observation_lag": _lag(data, draft), "base_cpi": base}
    index["cpi_interpolation"] = "linear" if _is_interpolated(data, draft) else "flat"
    if base is None and dates.days[0] > draft.setting.as_of:
        draft.warn(data, "It starts later, so its value has the model's convexity, which ORE's lacks.")

    final = "growth" if data.get("SubtractInflationNotional", words.boolean) else "indexed"
    final, legs = final if exchanges(leg)[1] else "none", []
    [redeemed] = rolled(terms.payment_calendar, dates.days[-1:], terms.payment_roll)
    if final != "none" and redeemed != dates.days[-1]:  # ORE reads the index for the day as it is rolled
        alone = replace(
            terms, dates=dates.with_days([dates.days[0], redeemed]), listed_payments=terms.payments[-1:]
        )
        legs.append(alone.cells("cpi") | index | {"notional": notionals[-1], "final_payment": final})
        final = "none"

    rates = read_steps(data, "Rates/Rate", dates) if terms.has_periods else []
    coupons = step_cells("notional", notionals, dates)
    if any(rates):
        coupons |= {"day_count": leg.need("DayCounter", words.day_count)} | step_cells("rate", rates, dates)
        warn_of_february(leg, dates, draft)
    if any(rates) or final != "none":
        legs.append(terms.cells("cpi") | coupons | index | {"final_payment": final})
    if data.get("SubtractInflationNotionalAllCoupons", words.boolean) and any(rates):
        legs.append(replace(terms, is_paid=not terms.is_paid).cells("fixed") | coupons)
    data.waive("Rates")
    leg.waive("DayCounter")
    return legs


def year_on_year_leg(leg: Element, draft: Draft) -> list[Cells]:
    """ORE does not interpolate these. FixingDays are calendar days, and can reach an earlier month."""
    data = leg.require("YYLegData")
    terms, notionals = _sized(LegTerms.read(leg, draft), data)
    insist(data, "IrregularYoY", words.boolean, False, "inflation over each period, and not over a year")
    insist(data, "AddInflationNotional", words.boolean, False, "coupons that pay the notional too")
    cells = terms.cells("year-on-year") | _index(data, draft) | {"cpi_interpolation": "flat"}
    cells["day_count"] = leg.need("DayCounter", words.day_count)
    for column, path in (("spread", "Spreads/Spread"), ("gearing", "Gearings/Gearing")):
        cells |= step_cells(column, read_steps(data, path, terms.dates), terms.dates)
    warn_of_february(leg, terms.dates, draft)
    draft.warn(
        data,
        "It is valued on the zero-coupon curve, with the model's convexity. ORE's value today is from a "
        "year-on-year curve, without that. That curve also passes over the published print from which a "
        "running coupon grows, and over the seasons, so the two can be 0.5% of notional apart.",
    )
    fixing_days, legs = data.get("FixingDays", words.business_days, 0), []
    lags = [_lag(data, draft).months + (end.day <= fixing_days) for end in terms.dates.days[1:]]
    for lag in sorted(set(lags)):
        own = [
            size * (each == lag) for size, each in zip(each_period(notionals, terms.dates), lags, strict=True)
        ]
        legs.append(cells | step_cells("notional", own, terms.dates) | {"observation_lag": Tenor(lag, "M")})
    return legs + exchange_flows(terms, notionals)


def _sized(terms: LegTerms, data: Element) -> tuple[LegTerms, list[float]]:
    for option in filter(None, map(data.find, _OPTIONS)):
        raise option.error(
            "A cap or a floor on inflation is not supported. Remove it, or leave the trade out."
        )
    data.waive("NakedOption")  # without a cap or a floor, it means nothing
    terms.element.require("Notionals/Notional")
    return terms.unsigned(terms.notionals())


def _index(data: Element, draft: Draft) -> Cells:
    draft.need("inflation", data.need("Index", str))
    return {"index": data.need("Index", words.name)}


def _lag(data: Element, draft: Draft) -> Tenor:
    return _stating("ObservationLag", data, draft).need("ObservationLag", observation_lag)


def _is_interpolated(data: Element, draft: Draft) -> bool:
    if (stated := data.get("Interpolation", _is_linear)) is not None:
        return stated
    return _stating("Interpolated", data, draft).need("Interpolated", words.boolean)


def _stating(tag: str, data: Element, draft: Draft) -> Element:
    """What a leg does not say is in the convention named after its index, such as UKRPI_INFLATIONSWAP."""
    usual = draft.setting.inflation_conventions.get(f"{data.need('Index', str)}_INFLATIONSWAP")
    return usual if usual is not None and data.find(tag) is None else data
