"""What the counterparties table says about the model, and what moving spreads leave out."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from cvagraph.book.omissions import listed
from cvagraph_core.credit.counterparty import Counterparty
from cvagraph_core.models.cir import CoxIngersollRoss
from cvagraph_core.models.default_jump import DefaultJump, jump_flaw
from cvagraph_core.models.model import Model
from cvagraph_core.problems import Fault
from cvagraph_core.trades.credit import CreditTrade
from cvagraph_core.trades.option import Option
from cvagraph_core.trades.trade import Trade
from cvagraph_core.valuation.bermudan import OptionRegression, best_method
from cvagraph_core.valuation.regression.fit import SCHEMES
from cvagraph_core.xva.joint_default import falls_with, is_closed_out
from cvagraph_storage.job import JobTables
from cvagraph_storage.settings import Settings

_OFTEN = 0.1
_MOST_TIMES = 20


def counterparties_of(tables: JobTables, settings: Settings) -> dict[str, Counterparty]:
    """By name, each with the wrong-way model that it has in effect."""
    factors = tables.factors.records if settings.market.moving_spreads else ()
    intensities = {factor.factor for factor in factors if isinstance(factor, CoxIngersollRoss)}
    return {record.counterparty: record.following(intensities) for record in tables.counterparties.records}


def default_flaws(record: Counterparty, model: Model) -> Iterator[tuple[str, str]]:
    """(column, message) for what happens at the counterparty's default."""
    name = record.counterparty
    if name in model.defaults.defaulted:
        yield "counterparty", f'the pools table says that "{name}" has defaulted. Remove its netting sets.'
    if record.jump_underlying and (flaw := jump_flaw(record.jump_underlying, model)):
        yield "jump_underlying", flaw
    if is_closed_out(record, model):
        return
    if shocks := [shock for shock, group in model.defaults.shocks.items() if name in group.names]:
        yield (
            "wrong_way",
            f'"{name}" takes its wrong-way risk from the shock {shocks[0]}. Empty this cell, or take the '
            "name out of its shocks.",
        )
    if record.jump_at_default:
        yield (
            "wrong_way",
            f"{record.wrong_way} cannot be combined with a jump at default. Empty this cell. For a hazard "
            f'that moves too, give "{name}" a credit curve and a cir factor, both under its own name.',
        )


def closeout_faults(trades: Sequence[Trade], tables: JobTables, model: Model) -> Iterator[Fault]:
    """For sound trades that have no value at a default's own time, in netting sets that need one."""
    on_dates_only = {
        position: trade.netting_set
        for position, trade in enumerate(trades)
        if isinstance(trade, Option) and _is_valued_on_dates_only(trade, model)
    }
    owners = {row.netting_set: row.counterparty for row in tables.netting_sets.records}
    rows = counterparties_of(tables, tables.settings) if on_dates_only and tables.settings else {}
    closed_out = {
        name
        for name in set(on_dates_only.values())
        if (row := rows.get(owners.get(name, "")))
        and is_closed_out(row, model)
        and _is_changed_by_default(row, [trade for trade in trades if trade.netting_set == name], model)
    }
    for position, name in on_dates_only.items():
        if name in closed_out:
            yield Fault(
                position,
                "method",
                f"CVA_W of {name} is taken at the exact default time, where lsm, srm and srbm give no value. "
                "Use cos or sgbm, or move the option to another netting set.",
            )


def _is_valued_on_dates_only(option: Option, model: Model) -> bool:
    is_regressed = OptionRegression().accepts(option, model)
    return is_regressed and not SCHEMES[option.method or best_method(option, model)].later


def _is_changed_by_default(row: Counterparty, trades: Sequence[Trade], model: Model) -> bool:
    is_sound = not (row.jump_underlying and jump_flaw(row.jump_underlying, model))
    jump = DefaultJump.of(row, model) if is_sound else None
    names = {trade.requirements(model.market).names for trade in trades}
    is_jumping = jump is not None and any(jump.reaches(each, model) for each in names)
    return is_jumping or falls_with(row.counterparty, trades, model)


def spread_caveats(
    trades: Sequence[Trade], counterparties: Mapping[str, Counterparty], model: Model
) -> Iterator[str]:
    """`counterparties` are those in use."""
    market, ends = model.market, dict[str, float]()
    for trade in trades if model.spreads else ():
        if isinstance(trade, CreditTrade) and trade.is_running(market):
            for name in model.spreads.keys() & trade.live_names(market, model.defaults):
                ends[name] = max(ends.get(name, 0.0), market.time(trade.maturity))
    if negative := [name for name, end in ends.items() if end and _is_often_negative(name, end, model)]:
        yield (
            f"The default intensity of {listed(negative)} is below zero over {_OFTEN:.0%} of the time, since "
            "its cir factor runs above its curve. So its spreads can be negative, and too many paths "
            "default. Lower the factor's spot or long_run, or its vol."
        )
    unlinked = (row for row in counterparties.values() if "wrong_way" not in row.model_fields_set)
    curves = {
        row.counterparty: row.counterparty if row.counterparty in market.survival else row.proxy
        for row in unlinked
    }
    if apart := [name for name, curve in curves.items() if curve in model.spreads]:
        yield (
            f"The spreads of {listed(apart)} follow a shared cir factor, "
            "but their defaults as counterparties "
            "do not, so CVA_W leaves that out. Set wrong_way to intensity and share to the factor, or "
            "wrong_way to none."
        )


def _is_often_negative(name: str, end: float, model: Model) -> bool:
    law, times = model.defaults.among([name]), end * (np.arange(_MOST_TIMES) + 0.5) / _MOST_TIMES
    own = law.intensity[0, law.knot(times)]
    return bool(model.spreads[name].chance_below_zero(own, times).mean() > _OFTEN)
