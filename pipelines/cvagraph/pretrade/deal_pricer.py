"""The incremental and stand-alone adjustments of a deal, from a run's stored paths."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from cvagraph.book.grid import outlives
from cvagraph.pretrade.capital import capital_changes
from cvagraph.pretrade.change import Change, DealValuer
from cvagraph.pretrade.proposal import Deal
from cvagraph.pretrade.revalued import jointly, multilevel_spread
from cvagraph.pretrade.session import PricingSession
from cvagraph_core.arrays import INSTANT, Floats
from cvagraph_core.exposure.csa import Csa
from cvagraph_core.exposure.dates import joined
from cvagraph_core.exposure.grid import default_grid
from cvagraph_core.exposure.infill import missed_by
from cvagraph_core.exposure.netting import MARGIN_SIDES
from cvagraph_core.exposure.own_dates import chosen_times, most_dates, with_peaks
from cvagraph_core.exposure.proxy import Proxy
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.xva.adjustments import (
    ADJUSTMENTS,
    CVA_I,
    CVA_W,
    CVAS,
    TOTAL,
    Adjustment,
    Xva,
)
from cvagraph_core.xva.position import HeldSet, Position
from cvagraph_core.xva.result import Summary
from cvagraph_core.xva.spread import NO_SPREAD, FairSpread, fair_spread

_NOTABLE_BIAS = 0.02


def _today(summary: Summary, profile: str) -> float:
    return float(summary.profiles[profile][0]) if profile in summary.profiles else 0.0


@dataclass(frozen=True)
class DealPricer:
    """Deals with one counterparty, priced together. A set that is only tied to them has an empty one."""

    session: PricingSession
    deals: Sequence[Deal]
    multilevel: bool

    def rows(self) -> Iterator[dict[str, Any]]:
        book = replace(self.session.book, grid=np.append(self.session.book.grid, self._later))
        for deal in self.deals:
            before, after = (each.results[deal.name].summary for each in (self._before, self._after))
            added, alone, notes = after.xva - before.xva, self._alone(deal), list(self._notes(deal))
            spreads = self._spreads(deal, added)
            if joint := jointly(
                self.session, book, deal, [each["cva_w"] for each in (before.xva, after.xva, alone)]
            ):
                added, alone = Xva({**added, "cva_w": joint[1] - joint[0]}), Xva({**alone, "cva_w": joint[2]})
                spreads["cva_w"] = NO_SPREAD
                notes.append(
                    "CVA_W is taken at the exact default time, for which the set's trades were revalued."
                )
            columns = added.columns("incremental_{}") | alone.columns("standalone_{}")
            for cva in CVAS:
                columns |= spreads[cva].spread.columns(f"running_spread_{cva[-1]}")
            whole = self._whole_spread(deal, added, after.xva, None if joint else spreads["cva_w"])
            columns |= whole.spread.columns("running_spread_total")
            if self.multilevel:
                spread, note = multilevel_spread(book, deal, spreads["cva_i"])
                columns |= spread.columns("multilevel_spread")
                notes.append(note)
            yield {
                "netting_set": deal.name,
                "counterparty": deal.before.terms.counterparty,
                "npv": self._valuers[deal.name].npv if deal.name in self._valuers else 0.0,
                **columns,
                "peak_pfe_before": before.peak_pfe,
                "peak_pfe_after": after.peak_pfe,
                "peak_pfe_change": after.peak_pfe - before.peak_pfe,
                **self._capital(deal),
                "note": " ".join(filter(None, notes)),
                **{f"{side}_change": _today(after, side) - _today(before, side) for side in MARGIN_SIDES},
            }

    def _capital(self, deal: Deal) -> dict[str, float]:
        if not deal.after.capital:
            return {}
        stored = self.session.run.table("counterparty_capital")
        return capital_changes(self.session.book, stored, deal, self._before, self._after)

    @cached_property
    def _later(self) -> tuple[float, ...]:
        """Dates after the stored grid. They start once nothing of the stored trades is left to margin."""
        book = self.session.book
        if not any(outlives(deal.alone.last_payment, book.grid) for deal in self.deals) or any(
            outlives(deal.before.last_payment, book.grid) for deal in self.deals
        ):
            return ()
        wanted = default_grid(book.market.as_of, max(deal.alone.horizon for deal in self.deals))
        clear = max(book.grid[-1], *(deal.before.horizon for deal in self.deals))
        return tuple(wanted[wanted > clear + INSTANT].tolist())

    @cached_property
    def _times(self) -> Floats:
        """For exact figures: the stored dates, the deal's own, and the days on which the sum may peak."""
        session = self.session
        stored = (session.stored_times(deal.name) for deal in self.deals)
        times = joined(np.append(session.book.grid, self._later), *stored)
        for deal in self.deals if session.book.is_exact else ():
            if deal.name not in session.book.dates:  # as in a run of an earlier release
                times = chosen_times(session.held_proxy(deal.before), times, most_dates(len(deal.kept)))
            if changed := [*deal.new, *deal.unwound]:
                csa = replace(
                    deal.alone,
                    last_payment=max(each.requirements(session.book.market).last_payment for each in changed),
                )
                times = chosen_times(session.proxy(csa, changed), times, most_dates(len(changed)))
                times = with_peaks(self._proxies_after[deal.name], times)
        return times

    @cached_property
    def _proxies_after(self) -> Mapping[str, Proxy]:
        return {deal.name: self.session.proxy(deal.after, [*deal.kept, *deal.new]) for deal in self._changing}

    @cached_property
    def _csas_after(self) -> Mapping[str, Csa]:
        if not self.session.book.is_exact:
            return {deal.name: deal.after for deal in self._changing}
        return {
            deal.name: self.session.dated(deal.after, self._proxies_after[deal.name], self._times)
            for deal in self._changing
        }

    @property
    def _changing(self) -> list[Deal]:
        return [deal for deal in self.deals if deal.new or deal.unwound]

    @cached_property
    def _before(self) -> Position:
        return self.session.position(tuple(deal.before for deal in self.deals), tuple(self._times.tolist()))

    @cached_property
    def _valuers(self) -> Mapping[str, DealValuer]:
        book, grids = self.session.book, self.session.grids
        return {deal.name: DealValuer(book, deal, grids(deal.name, self._times)) for deal in self._changing}

    @cached_property
    def _changes(self) -> Mapping[str, Mapping[bool, Change]]:
        def change(valuer: DealValuer, real_world: bool) -> Change:
            blocks = map(self.session.scenarios, self.session.blocks)
            return valuer(block.under_real_world() if real_world else block for block in blocks)

        return {
            name: {real_world: change(valuer, real_world) for real_world in self.session.measures}
            for name, valuer in self._valuers.items()
        }

    @cached_property
    def _margins_after(self) -> Mapping[str, Mapping[bool, Mapping[str, Floats]]]:
        session = self.session
        return {
            deal.name: {
                real: session.margins(deal.after, [*deal.kept, *deal.new], self._times, real)
                for real in session.measures
            }
            for deal in self._changing
        }

    @cached_property
    def _after(self) -> Position:
        changed = (self._changed(deal, self.session.measures) for deal in self._changing)
        return self._before.holding(*self._before.sets.values(), *changed)

    def _changed(self, deal: Deal, measures: Sequence[bool] = (False,), spread: float = 0.0) -> HeldSet:
        """If every trade is unwound, the stored values are left out: taking them off would leave rounding."""
        stored, changes = self._before.sets[deal.name].exposures, self._changes[deal.name]
        csa = self._csas_after[deal.name]
        return HeldSet(
            csa,
            {
                real: changes[real].added_to(
                    stored[real] if deal.kept else None, csa, self._margins_after[deal.name][real], spread
                )
                for real in measures
            },
        )

    def _alone(self, deal: Deal) -> Xva:
        if not deal.new:
            return Xva()
        session, csa = self.session, deal.alone
        csa = session.dated(csa, session.proxy(csa, deal.new), self._times) if session.book.is_exact else csa
        margins = session.margins(csa, deal.new, self._times, real_world=False)
        held = HeldSet(csa, {False: self._changes[deal.name][False].added_to(None, csa, margins)})
        return Xva(self._before.holding(held).xva(deal.name, ADJUSTMENTS))

    def _spreads(self, deal: Deal, added: Xva) -> dict[str, FairSpread]:
        if deal.name not in self._valuers:
            return dict.fromkeys(CVAS, NO_SPREAD)

        def solved(cva: Adjustment) -> FairSpread:
            def added_at(spread: float) -> Estimate:
                return (
                    self._xva_at(deal, spread, [cva])[cva.name]
                    - self._before.results[deal.name].xva[cva.name]
                )

            return fair_spread(added_at, added[cva.name], self._valuers[deal.name].annuity)

        independent = solved(CVA_I)
        return {
            "cva_i": independent,
            "cva_w": solved(CVA_W) if self._before.credit.counterparty.wrong_way else independent,
        }

    def _whole_spread(self, deal: Deal, added: Xva, on_cube: Xva, for_cva: FairSpread | None) -> FairSpread:
        """For the total that the deal has `added`. What the spread itself adds to it is read off the cube,
        which gives `on_cube` after the deal."""
        if deal.name not in self._valuers:
            return NO_SPREAD
        counted = [each for each in ADJUSTMENTS if each.in_total]
        if for_cva and not any(
            on_cube[each.name].value or added[each.name].value for each in counted if each != CVA_W
        ):
            return for_cva

        def added_at(spread: float) -> Estimate:
            return added[TOTAL.name] + self._xva_at(deal, spread, counted)[TOTAL.name] - on_cube[TOTAL.name]

        scale = sum(abs(added[each.name].value) for each in counted)
        return fair_spread(added_at, added[TOTAL.name], self._valuers[deal.name].annuity, scale)

    def _xva_at(self, deal: Deal, spread: float, adjustments: Sequence[Adjustment]) -> Xva:
        """Those of the set after the deal, with a spread on its new trades."""
        after = self._after.holding(*self._after.sets.values(), self._changed(deal, spread=spread))
        return Xva(after.xva(deal.name, adjustments))

    def _notes(self, deal: Deal) -> Iterator[str]:
        book = self.session.book
        yield from deal.warnings
        if not deal.new and not deal.unwound:
            yield "Its CVA_W moves with the value of the counterparty's other sets."
        if not book.is_exact:
            yield from self._notes_on_grid(deal)
        if book.trades_left_out([deal.name]):
            yield "Incomplete: the run left out trades of this set."

    def _notes_on_grid(self, deal: Deal) -> Iterator[str]:
        book = self.session.book
        if self._later:
            yield f"The grid was carried on from {book.grid[-1]:.3g} to {self._later[-1]:.3g} years."
        elif outlives(deal.alone.horizon, book.grid):
            yield (
                f"Defaults after {book.grid[-1]:.3g} years are left out, as the run leaves them out for "
                "this set's own trades. Run the job on a longer grid to count them."
            )
        if book.settings.simulation.grid_bias == "off" or not (changed := deal.new or deal.unwound):
            return
        csa = book.csa(deal.alone.terms, (trade.requirements(book.market) for trade in changed))
        if (missed := missed_by(self._times, self.session.proxy(csa, changed))) > _NOTABLE_BIAS:
            yield (
                f"The run's grid gives this deal's CVA or peak PFE a bias of roughly {missed:.0%}, which the "
                "errors leave out. Run the job with exact = true."
            )
