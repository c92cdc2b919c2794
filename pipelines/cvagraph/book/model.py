"""A job's market tables as one model."""

from dataclasses import replace

import numpy as np

from cvagraph.book import checks
from cvagraph_core.arrays import Floats
from cvagraph_core.credit.joint_defaults import build_joint_defaults
from cvagraph_core.market.bootstrap import build_market, doubtful_quotes
from cvagraph_core.models.correlation import correlation_matrix, inconsistency, nearest_correlation
from cvagraph_core.models.model import Model, factor_faults, simulation_order
from cvagraph_core.problems import Problem, closest
from cvagraph_storage.job import JobTables
from cvagraph_storage.settings import Settings


def recoveries(tables: JobTables) -> dict[str, float]:
    """By credit name, as the bootstrap of CDS quotes uses them."""
    members = {member.name: member.recovery for member in tables.pools.records if not member.defaulted}
    return members | {record.counterparty: record.recovery for record in tables.counterparties.records}


def job_model(tables: JobTables, settings: Settings, findings: checks.Findings) -> Model:
    """As much of the model as the good rows allow, so that trades can be checked against it too."""
    quotes, fixings = tables.curves.records, tables.fixings.records
    named = checks.names_in(tables.factors, "factor")
    market, in_quotes, in_fixings = build_market(
        settings.as_of, settings.currency, quotes, settings.indices, fixings, recoveries(tables), named
    )
    refused = {cells.get("curve", "") for cells in tables.curves.rejected.values()}
    credit = replace(market, broken=market.broken | refused)
    defaults, in_pools, in_shocks = build_joint_defaults(credit, tables.pools.records, tables.shocks.records)
    findings.refuse(tables.curves, in_quotes)
    findings.warn(tables.curves, doubtful_quotes(quotes))
    findings.refuse(tables.fixings, in_fixings)
    findings.refuse(tables.pools, in_pools)
    findings.refuse(tables.shocks, in_shocks)
    checks.job_currency(tables, market, findings)

    in_factors = list(factor_faults(tables.factors.records, market))
    findings.refuse(tables.factors, in_factors)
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


def _correlation(
    tables: JobTables, settings: Settings, names: list[str], findings: checks.Findings
) -> Floats:
    table = tables.correlations
    refused = checks.names_in(tables.factors, "factor") - set(names)
    named = {name for row in table.records for name in (row.first, row.second)}
    refused |= {name for name in named - set(names) if name.rpartition(".")[0] in refused}  # their drivers
    everyone = [*names, *sorted(refused)]
    matrix, faults = correlation_matrix(everyone, table.records)
    if not checks.is_spoilt(tables.factors):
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
