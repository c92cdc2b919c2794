"""A job's market tables as one model."""

from dataclasses import replace

import numpy as np

from cvagraph.book import checks
from cvagraph.book.findings import Findings
from cvagraph.book.omissions import omitted_from_curves
from cvagraph.book.sizes.market import curve_slips, doubtful_quotes, quote_slips
from cvagraph_core.arrays import Floats
from cvagraph_core.credit.joint_defaults import build_joint_defaults
from cvagraph_core.market.bootstrap import build_market
from cvagraph_core.market.market import Market, Spot
from cvagraph_core.market.quotes import FX_KINDS, stated_recoveries
from cvagraph_core.models.correlation import correlation_matrix, inconsistency, nearest_correlation
from cvagraph_core.models.lognormal import ExchangeRate, Share
from cvagraph_core.models.model import Model, factor_faults, simulation_order
from cvagraph_core.models.spreads import spread_faults
from cvagraph_core.problems import Problem, closest
from cvagraph_storage.job import JobTables, bare_market
from cvagraph_storage.settings import Settings


def recoveries(tables: JobTables) -> dict[str, float]:
    """By credit name, as the bootstrap of CDS quotes uses them."""
    members = {member.name: member.recovery for member in tables.pools.records if not member.defaulted}
    quoted = stated_recoveries(tables.curves.records)
    return (
        members | {record.counterparty: record.recovery for record in tables.counterparties.records} | quoted
    )


def unbuilt_market(tables: JobTables, settings: Settings) -> Market:
    """All but the curves and fixings."""
    factors, taken = (
        tables.factors.records,
        {quote.curve for quote in tables.curves.records if quote.risk != "rate"},
    )
    return replace(
        bare_market(settings, tables.holidays.records, taken | {factor.factor for factor in factors}),
        recoveries=recoveries(tables),
        exchange_rates={factor.factor: factor.spot for factor in factors if isinstance(factor, ExchangeRate)},
        spots={
            factor.factor: Spot(factor.spot, factor.currency)
            for factor in factors
            if isinstance(factor, Share)
        },
    )


def job_market(tables: JobTables, settings: Settings, findings: Findings) -> Market:
    """From the quotes that can be believed. What rests on any other is left out in silence."""
    table, (slips, doubts) = tables.curves, quote_slips(tables.curves)
    findings.warn(table, doubts)
    slipped, factors = findings.doubt(table, "curves", slips), checks.names_in(tables.factors, "factor")
    is_unread = bool(tables.factors.problems)
    kept = [
        k
        for k, quote in enumerate(table.records)
        if k not in slipped and not (is_unread and (quote.kind in FX_KINDS or quote.risk == "forward"))
    ]
    quotes = [table.records[k] for k in kept]
    broken = frozenset(checks.names_in(table, "curve") - {quote.curve for quote in quotes})
    bare = replace(unbuilt_market(tables, settings), broken=broken)
    market, in_quotes, in_fixings = build_market(bare, quotes, tables.fixings.records, factors)
    findings.refuse(table, (replace(fault, position=kept[fault.position]) for fault in in_quotes))
    findings.refuse(tables.fixings, in_fixings)
    findings.doubt(
        table, "curves", (fault for fault in curve_slips(table, market) if fault.position not in slipped)
    )
    findings.warn(table, doubtful_quotes(table, market))
    checks.job_currency(tables, market, findings)
    checks.index_settings(tables, settings, findings)
    known = {*market.indices, *factors, *market.inflation, *market.broken}
    for name in sorted(checks.names_in(tables.fixings, "index") - known - market.fixings.keys()):
        if meant := closest(name, known, cutoff=0.8):
            findings.warnings.append(
                f'{tables.fixings.file}: "{name}" is passed over. Did you mean "{meant}"?'
            )
    findings.warnings += omitted_from_curves(quotes, market)
    return market


def job_model(tables: JobTables, settings: Settings, findings: Findings) -> Model:
    """As much of the model as the good rows allow, so that trades can be checked against it too."""
    market = job_market(tables, settings, findings)
    refused = {cells.get("curve", "") for cells in tables.curves.rejected.values()}
    credit = replace(market, broken=market.broken | refused)
    defaults, in_pools, in_shocks = build_joint_defaults(credit, tables.pools.records, tables.shocks.records)
    findings.refuse(tables.pools, in_pools)
    findings.refuse(tables.shocks, in_shocks)

    in_factors = list(factor_faults(tables.factors.records, market))
    findings.refuse(tables.factors, () if tables.curves.is_spoilt else in_factors)
    if not (tables.curves.is_spoilt or tables.pools.is_spoilt):
        findings.refuse(tables.factors, spread_faults(tables.factors.records, credit, defaults))
    unsound = {fault.position for fault in in_factors}
    sound = {factor.factor: factor for k, factor in enumerate(tables.factors.records) if k not in unsound}
    factors = simulation_order(sound.values(), settings.currency)
    drivers = [name for factor in factors for name in factor.driver_names]
    model = Model(market, factors, _correlation(tables, settings, drivers, findings), defaults)
    for name in sorted(market.discount.keys() - model.routes.keys()):
        if index := closest(name, market.indices, cutoff=0.8):
            message = f'"{name}" is read as a currency that nothing uses. Did you mean the index "{index}"?'
            findings.warnings.append(f"{tables.curves.file}: {message}")
    return model


def _correlation(tables: JobTables, settings: Settings, names: list[str], findings: Findings) -> Floats:
    table = tables.correlations
    refused = checks.names_in(tables.factors, "factor") - set(names)
    named = {name for row in table.records for name in (row.first, row.second)}
    refused |= {name for name in named - set(names) if name.rpartition(".")[0] in refused}  # their drivers
    everyone = [*names, *sorted(refused)]
    matrix, faults = correlation_matrix(everyone, table.records)
    if not tables.factors.is_spoilt:
        findings.refuse(table, faults)
    matrix = matrix[: len(names), : len(names)]
    if (reason := inconsistency(names, matrix)) is None:
        return matrix
    if not settings.simulation.repair_correlations:
        remedy = "Mend them, or set repair_correlations = true under [simulation]."
        findings.problems.append(Problem(table.file, None, "correlation", f"{reason}. {remedy}"))
        return np.eye(len(names))
    repaired = nearest_correlation(matrix)
    moved = [(i, j) for i, j in np.argwhere(np.abs(repaired - matrix) > 5e-5) if i < j]
    changes = ", ".join(f"{names[i]}/{names[j]} {matrix[i, j]:g} to {repaired[i, j]:.4f}" for i, j in moved)
    findings.warnings.append(
        f"{table.file}: {reason}, and were repaired: {changes or 'each by under 0.00005'}"
    )
    return repaired
