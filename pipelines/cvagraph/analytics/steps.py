"""The analytics, in the order in which they run. A step does nothing unless the job calls for it."""

from collections.abc import Callable, Sequence

from cvagraph.analytics.error_bars import doubtful_errors
from cvagraph.analytics.estimation.bias import grid_bias
from cvagraph.analytics.estimation.control import control_variate
from cvagraph.analytics.estimation.estimators import chosen_estimator
from cvagraph.analytics.estimation.precision import to_precision
from cvagraph.analytics.exercise import exercise
from cvagraph.analytics.joint_default import joint_default
from cvagraph.analytics.rare_states import rare_states
from cvagraph.analytics.reconciliation import reconciliation
from cvagraph.analytics.smile_drift import smile_drift
from cvagraph.analytics.vulnerable_options import vulnerable_options
from cvagraph.engine.engine import Engine
from cvagraph.engine.results import Results

Step = Callable[[Engine, Results], Results]

ESTIMATES: Sequence[Step] = (chosen_estimator, control_variate, joint_default)
"""Those that give a better CVA than the cube's mean. More paths, and every rerun, repeat them."""


def precision(engine: Engine, results: Results) -> Results:
    return to_precision(engine, results, lambda measured: apply(ESTIMATES, engine, measured))


STEPS: Sequence[Step] = (
    *ESTIMATES,
    precision,
    grid_bias,
    doubtful_errors,
    exercise,
    rare_states,
    vulnerable_options,
    smile_drift,
    reconciliation,
)


def apply(steps: Sequence[Step], engine: Engine, results: Results) -> Results:
    for step in steps:
        results = step(engine, results)
    return results
