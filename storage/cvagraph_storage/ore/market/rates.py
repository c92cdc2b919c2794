"""Which of ORE's yield curves stands in each of a job's roles, and the rows and indices that follow."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from cvagraph_core.market.bootstrap import build_market
from cvagraph_core.market.conventions import Conventions
from cvagraph_core.market.curve import Curve
from cvagraph_core.market.fx_dates import todays_rate as our_todays_rate
from cvagraph_core.market.index import BUILT_IN_INDICES, Index, with_built_in
from cvagraph_core.market.market import Market
from cvagraph_core.market.quotes import CROSS_CURRENCY_KINDS, Fixing, Quote
from cvagraph_core.problems import InputError, Problem
from cvagraph_storage.ore.market import spots
from cvagraph_storage.ore.market.restating import SOURCE, Statement, as_zero_rates, stated
from cvagraph_storage.ore.market.shapes import ShapedCurve
from cvagraph_storage.ore.market.sources import curve_id
from cvagraph_storage.ore.market.yield_curves import YieldCurve, YieldCurves

_DISCOUNTING, _PROJECTING = "DiscountingCurves", "IndexForwardingCurves"
_REBUILT = 5e-7
"""The most by which our bootstrap of the rows may miss the logarithm of one of ORE's discount factors."""


@dataclass(frozen=True)
class Rates:
    market: Market
    """The job's, with its rate curves and exchange rates."""
    rows: list[dict[str, object]]
    indices: dict[str, Index]
    """All that the job uses."""
    remarks: list[Problem]

    @property
    def sections(self) -> dict[str, object]:
        """Of job.toml, for the indices that are not as we have them built in."""
        return {
            name: index.model_dump(mode="json", exclude_none=True)
            for name, index in self.indices.items()
            if BUILT_IN_INDICES.get(name) != index
        }


def job_rates(
    curves: YieldCurves, currency: str, currencies: Collection[str], indices: Collection[str]
) -> Rates:
    """`indices` go by our names, and have been asked of the sources."""
    sources = curves.sources
    roles = {name: curves.named(sources.entry(_DISCOUNTING, name)) for name in sorted(currencies)}
    roles |= {name: curves.named(sources.entry(_PROJECTING, name)) for name in sorted(indices)}
    _add_those_read(curves, roles, currencies)
    overnight = {each: name for each in sorted(currencies) if (name := _overnight_index(curves, roles, each))}
    roles |= {name: curves.named(sources.entry(_PROJECTING, name)) for name in overnight.values()}
    defined = {
        name: _with_swap_terms(curves, name, roles[name]) for name in sorted(roles.keys() - {*currencies})
    }
    remarks = list(_other_configurations(curves, roles, currencies))
    # An index without a curve follows its currency's, which a shift then moves with it.
    for code, name in overnight.items():
        if roles[name] is roles[code]:
            del roles[name]
    bare = _bare_market(curves, currency, currencies, defined, overnight)
    across = {name for name in currencies if name != currency or _is_across(roles[name])}
    theirs = replace(
        bare,
        discount={name: roles[name].curve for name in currencies},
        projections={name: own.curve for name, own in roles.items() if name not in currencies},
        apart={code: name for code, name in overnight.items() if name in roles and code in across},
    )
    theirs = replace(
        theirs,
        exchange_rates={
            code + currency: _spot(curves, theirs, code) for code in sorted(currencies) if code != currency
        },
    )
    found = {
        name: stated(name, own.element, own.curve, own.instruments, theirs) for name, own in roles.items()
    }
    market = _rebuilt(theirs, found)
    if astray := [name for name, own in roles.items() if not _is_same(market, name, own.curve)]:
        found |= {
            name: as_zero_rates(name, roles[name].element, roles[name].curve, bare.as_of) for name in astray
        }
        market = _rebuilt(theirs, found)
    if astray := [name for name, own in roles.items() if not _is_same(market, name, own.curve)]:
        raise roles[astray[0]].element.error(
            f"It cannot be stated as the curve {astray[0]}. Check its quotes."
        )
    rows = [row for each in found.values() for row in each.rows]
    return Rates(
        market, rows, defined, remarks + [remark for each in found.values() for remark in each.remarks]
    )


def _add_those_read(curves: YieldCurves, roles: dict[str, YieldCurve], currencies: Collection[str]) -> None:
    """Quotes can stay quotes only if the job has the curves of the indices on their legs."""
    assigned, waiting = curves.sources.entries(_PROJECTING), list(roles.values())
    while waiting:
        own = waiting.pop()
        legs = (each.indices for each in own.instruments if len(each.indices) > 1)
        for name in sorted({name for names in legs for name in names} & assigned.keys() - roles.keys()):
            if curves.sources.market.indices[name].currency in currencies and not isinstance(
                own.curve, ShapedCurve
            ):
                with suppress(InputError):  # then the quotes that read it give way to zero rates
                    roles[name] = curves.named(assigned[name])
                    waiting.append(roles[name])


def _overnight_index(curves: YieldCurves, roles: Mapping[str, YieldCurve], currency: str) -> str | None:
    """The one whose curve discounts the currency, or else the quotes of its indices, or else any in use."""
    sources, candidates = curves.sources, {}
    for name, entry in sources.entries(_PROJECTING).items():
        text = entry.attributes.get("name", "").strip()
        with suppress(InputError):
            if text.startswith(currency) and text.count("-") == 1 and sources.index(text, entry)[1].overnight:
                candidates[name] = curve_id(entry)
    own = curve_id(sources.entry(_DISCOUNTING, currency))
    under = {each.discounted_on for name, each in roles.items() if name != currency}
    ranked = sorted(
        (name for name in candidates if name in roles or candidates[name] in {own, *under}),
        key=lambda name: (candidates[name] != own, candidates[name] not in under, name not in roles),
    )
    return next(iter(ranked), None)


def _with_swap_terms(curves: YieldCurves, name: str, own: YieldCurve) -> Index:
    index = curves.sources.market.indices[name]
    if terms := next(
        (each.swap_terms for each in own.instruments[::-1] if each.swap_terms and each.indices == (name,)),
        None,
    ):
        index = index.model_copy(update=terms)
    elif (usual := BUILT_IN_INDICES.get(name)) and all(
        getattr(usual, term) == getattr(index, term) for term in ("day_count", "calendar", "fixing_lag")
    ):
        return usual
    return index


def _other_configurations(
    curves: YieldCurves, roles: Mapping[str, YieldCurve], currencies: Collection[str]
) -> Iterator[Problem]:
    sources = curves.sources
    for name in roles:
        section = _DISCOUNTING if name in currencies else _PROJECTING
        simulated, priced = sources.entry(section, name), sources.entries(section, sources.pricing).get(name)
        if priced and priced.text != simulated.text:
            yield priced.problem(
                f"ORE prices {name} on this curve, and simulates it from {simulated.text}. "
                "The job has one market, the simulation's, so today's values differ."
            )
        across = sources.entries("YieldCurves").get(f"__XCCY__-{name}")
        if across and across.text != simulated.text:
            yield across.problem(
                f"Cross-currency swaps are discounted like other trades in {name}, and not on this curve."
            )


def _bare_market(
    curves: YieldCurves,
    currency: str,
    currencies: Collection[str],
    indices: Mapping[str, Index],
    overnight: Mapping[str, str],
) -> Market:
    sources, known = curves.sources, with_built_in(indices)
    lags = {
        code + currency: spots.spot_terms(sources, code + currency)[0]
        for code in sorted(currencies)
        if code != currency
    }
    usual = replace(sources.market, indices=known)
    conventions = Conventions(
        fx_spot="spot-date" if any(lags.values()) else "today",
        spot_lags=lags if any(lags.values()) else {},
        cds="standard",
        stubs="index",
        forward_dates="as-written",
        overnight_indices={
            code: name for code, name in overnight.items() if usual.overnight_index(code) != name
        },
    )
    return replace(usual, currency=currency, conventions=conventions)


def _is_across(own: YieldCurve) -> bool:
    kinds = {cells["kind"] for each in own.instruments for cells in each.cells}
    return not kinds.isdisjoint(CROSS_CURRENCY_KINDS)


def _spot(curves: YieldCurves, market: Market, code: str) -> float:
    """The spot from which our conventions lead to ORE's rate for delivery today."""
    pair, asked_by = code + market.currency, curves.sources.entry(_DISCOUNTING, code)
    today = spots.todays_rate(curves.sources, pair, curves.discount, asked_by)
    return float(f"{today / our_todays_rate(market, pair, 1.0):.14g}")


def _rebuilt(theirs: Market, found: Mapping[str, Statement]) -> Market:
    quotes = [
        Quote.model_validate({column: cell for column, cell in row.items() if column != SOURCE})
        for each in found.values()
        for row in each.rows
    ]
    today = [
        Fixing(index=name, date=theirs.as_of, value=history.rates[-1])
        for name, history in theirs.fixings.items()
        if name in theirs.indices
    ]
    return build_market(replace(theirs, discount={}, projections={}, apart={}), quotes, today)[0]


def _is_same(market: Market, name: str, curve: Curve) -> bool:
    built = market.projections.get(name) or market.discount.get(name)
    return built is not None and bool(
        np.abs(built.log(curve.times) - curve.log(curve.times)).max() < _REBUILT
    )
