"""The job's estimator, control variate and precision, and the bias of its time grid."""

import math
from collections.abc import Collection, Mapping, Sequence

from cvagraph.analytics import REFINEMENTS
from cvagraph.analytics.estimation.bias import grid_bias
from cvagraph.analytics.estimation.control import controlled_cva
from cvagraph.analytics.estimation.driver import DrawSettings, EstimatorDriver
from cvagraph.analytics.estimation.estimators import estimate_sets, unsupported_reason, with_cva
from cvagraph.analytics.joint_default import at_joint_default, exposed_to_joint_default
from cvagraph.engine.engine import Engine
from cvagraph.engine.results import Results
from cvagraph_core.estimators.bias import outweighs
from cvagraph_core.estimators.estimator import EstimatorResult, Precision
from cvagraph_core.sampling.estimate import Estimate
from cvagraph_core.xva.wrong_way.model import wrong_way_model
from cvagraph_storage.cube import Cube

_MOST_NAMED = 5


@REFINEMENTS.register("accuracy")
def accuracy(engine: Engine, cube: Cube, results: Results) -> None:
    """Its name puts it first, because adding paths replaces every figure."""
    simulation = engine.book.settings.simulation
    outcomes = {} if simulation.is_from_cube else _estimate(engine, results)
    _improve(engine, cube, results, outcomes)
    if simulation.target is not None:
        _reach_precision(engine, cube, results, outcomes, simulation.target)
    if simulation.grid_bias != "off":
        _report_bias(engine, results, outcomes)


def _estimate(engine: Engine, results: Results) -> dict[str, EstimatorResult]:
    book, simulation = engine.book, engine.book.settings.simulation
    chosen = f"{simulation.estimator}, {simulation.stepping}"
    reasons = {name: unsupported_reason(book, terms, simulation) for name, terms in book.netting_sets.items()}
    for reason in dict.fromkeys(filter(None, reasons.values())):
        names = _listed([name for name in reasons if reasons[name] == reason])
        results.warnings.append(
            f'The estimator "{chosen}" is refused for {names}: {reason}. CVA there is the cube\'s.'
        )
    sets = [terms for name, terms in book.netting_sets.items() if not reasons[name]]
    outcomes = estimate_sets(
        EstimatorDriver(engine, book, DrawSettings.of(simulation)), book, sets, simulation
    )
    results.columns["estimator"] = {name: chosen if name in outcomes else "cube" for name in reasons}
    results.columns["valuations"] = {
        name: outcomes[name].valuations if name in outcomes else 0 for name in reasons
    }
    return outcomes


def _improve(engine: Engine, cube: Cube, results: Results, outcomes: Mapping[str, EstimatorResult]) -> None:
    on_cube = engine.book.settings.simulation.control_variate and len(outcomes) < len(results.netting_sets)
    better = controlled_cva(engine, cube, results) if on_cube else {}
    for name, cva in (better | {name: outcome.cva for name, outcome in outcomes.items()}).items():
        results.netting_sets[name] = with_cva(engine.book, name, results.netting_sets[name], cva)


def _reach_precision(
    engine: Engine, cube: Cube, results: Results, outcomes: Mapping[str, EstimatorResult], target: Precision
) -> None:
    book, most = engine.book, engine.book.settings.simulation.most_paths
    exposed = exposed_to_joint_default(book)
    while True:
        joint = at_joint_default(engine, exposed) if exposed else {}
        growth = {
            name: (
                target.growth(figures.estimates["cva_i"]),
                target.growth(joint[name][0] if name in joint else figures.estimates["cva_w"]),
            )
            for name, figures in results.netting_sets.items()
        }
        helped = [
            max(growth[name]) for name in growth if name in joint or _rests_on_cube(engine, name, outcomes)
        ]
        paths = min(engine.plan.paths * max(helped, default=1), most)
        if paths <= engine.plan.paths:
            break
        longer = Results.of(results.npv, engine.extend(cube, paths), engine.reduce(cube))
        results.contributions, results.netting_sets = longer.contributions, longer.netting_sets
        results.counterparty_pfe, results.default_probability = (
            longer.counterparty_pfe,
            longer.default_probability,
        )
        _improve(engine, cube, results, outcomes)

    results.columns["precision_met"] = {name: max(growth[name]) == 1 for name in growth}
    if short := [name for name in book.netting_sets if max(growth[name]) > 1]:
        results.warnings.append(
            f"A precision of {100 * target.share:g}% was not reached within max_paths = {most:,} for "
            f"{_listed(short)}. Raise max_paths, or set precision_floor to an error too small to matter."
        )


def _rests_on_cube(engine: Engine, name: str, estimated: Collection[str]) -> bool:
    counterparty = engine.book.counterparties[engine.book.netting_sets[name].counterparty]
    return name not in estimated or wrong_way_model(counterparty).by_path


def _report_bias(engine: Engine, results: Results, outcomes: Mapping[str, EstimatorResult]) -> None:
    book, unknown = engine.book, Estimate(1.0) * math.nan
    bias = grid_bias(engine, book, engine.plan, results, outcomes)
    results.columns["grid_bias"] = {name: bias.get(name, unknown).value for name in book.netting_sets}
    results.columns["grid_bias_se"] = {name: bias.get(name, unknown).error for name in book.netting_sets}
    cva = {name: figures.estimates["cva_i"] for name, figures in results.netting_sets.items()}
    biased = sorted(
        (name for name in bias if outweighs(bias[name], cva[name])), key=lambda n: (-abs(bias[n].value), n)
    )
    if biased:
        worst, currency = biased[0], book.settings.currency
        remedy = "Raise the budget" if book.settings.simulation.estimator != "grid" else "Use a finer grid"
        results.warnings.append(
            f"The time grid's bias is larger than the standard error of CVA_I for {_listed(biased)}. "
            f"For {worst} it is about {_amount(bias[worst].value)} {currency}, on a CVA_I of "
            f"{_amount(cva[worst].value)} ± {_amount(cva[worst].error)}. "
            f"{remedy}, or see what `cvagraph advise` recommends."
        )


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more:,} more netting sets" * (more > 0)


def _amount(amount: float) -> str:
    return f"{amount:,.0f}" if abs(amount) >= 100 else f"{amount:.3g}"
