"""How often the 95% interval holds the true CVA, for every sampler and estimator, over 200 seeds.

The case is Meyer's at-the-money call under the risk-neutral measure. Its discounted EE is constant, so no
grid has a bias and every estimator has the same true value, known in closed form.
"""

import numpy as np
import pandas as pd

from cvagraph.analytics.estimation.repeats import Trial, repeat
from cvagraph.cluster.connection import connect
from cvagraph.studies.meyer import RATE, Call
from cvagraph_core.sampling.errors import interval_width
from cvagraph_core.sampling.sampler import SAMPLERS

SEEDS = 200
JUMPING = {"stepping": "direct-jump", "budget": 2048}
ESTIMATORS = {
    "grid": {"budget": 8 * 2048},
    "grid, control variate": {"budget": 8 * 2048, "control_variate": True},
    "grid, precision 1%": {"budget": 8 * 256, "precision": 0.01},
    "grid, direct-jump": JUMPING | {"budget": 8 * 1024},
    "efficient": {"estimator": "efficient", "budget": 32_768},
    "efficient, direct-jump": JUMPING | {"estimator": "efficient"},
    "unbiased": {"estimator": "unbiased", "budget": 1728},
    "unbiased, direct-jump": JUMPING | {"estimator": "unbiased"},
    "multilevel": {"estimator": "multilevel", "budget": 16_384},
}


def main() -> None:
    call = Call(drift=RATE, dates=8)
    book, truth = call.book(), call.exact()
    trials = {
        (name, sampler): Trial(book, {**settings, "sampler": sampler})
        for name, settings in ESTIMATORS.items()
        for sampler in SAMPLERS
    }
    with connect(workers=2) as client:
        found = repeat(client, trials, SEEDS)
    student = {name: interval_width(np.ones(make(0).batches, dtype=int)) for name, make in SAMPLERS.items()}
    for title, widths in (("Student's t", student), ("1.96", dict.fromkeys(SAMPLERS, 1.96))):
        covered = {
            (name, sampler): 100 * np.mean(np.abs(cva - truth) < widths[sampler] * error)
            for (name, sampler), (cva, error) in found.items()
        }
        table = pd.Series(covered).unstack().loc[list(ESTIMATORS)]
        print(f"\nPercent covered by CVA ± {title} standard errors (target: 90 to 99)\n{table}")


if __name__ == "__main__":
    main()
