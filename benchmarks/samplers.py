"""How many times less variance each sampler has than pseudo-random paths.

On Meyer's call it is the true variance, across seeds. On the sample book it is the variance that the runs
report for themselves, averaged over seeds.
"""

import tempfile

import numpy as np
import pandas as pd

import cvagraph
from cvagraph.analytics.estimation.repeats import Trial, repeat
from cvagraph.cli.commands.demo import SAMPLE_BOOK
from cvagraph.cluster.connection import connect
from cvagraph.studies.meyer import RATE, Call

CALL_SEEDS, BOOK_SEEDS = 200, 2
CHOICES = {
    "pseudo": {"sampler": "pseudo"},
    "antithetic": {"sampler": "antithetic"},
    "stratified": {"sampler": "stratified"},
    "latin-hypercube": {"sampler": "latin-hypercube"},
    "sobol": {"sampler": "sobol"},
    "pseudo, control variate": {"sampler": "pseudo", "control_variate": True},
    "sobol, control variate": {"sampler": "sobol", "control_variate": True},
}


def main() -> None:
    call, job = Call(drift=RATE, paths=8192), cvagraph.Job.load(SAMPLE_BOOK)
    book, budget = call.book(), {"budget": call.paths * call.dates}
    with connect(workers=2) as client, tempfile.TemporaryDirectory() as folder:
        found = repeat(
            client, {name: Trial(book, keys | budget) for name, keys in CHOICES.items()}, CALL_SEEDS
        )
        cva = pd.DataFrame({name: values for name, (values, _) in found.items()})
        table = {
            "gain": cva["pseudo"].var() / cva.var(),
            "(mean − exact) / error": (cva.mean() - call.exact()) / cva.sem(),
        }
        print(f"Meyer's call, {call.paths:,} paths, {CALL_SEEDS} seeds (target for sobol: 500)")
        print(pd.DataFrame(table).round(1), flush=True)

        def variances(keys: dict[str, object], seed: int) -> pd.Series:
            changed = job.with_settings({"simulation": {**keys, "seed": seed, "grid_bias": "off"}})
            run = cvagraph.run(changed, folder, client, overwrite=True)
            return np.square(pd.Series([*run.summary["cva_i_se"], run.totals["cva_i_se"]]))

        variance = pd.DataFrame(
            {name: sum(variances(keys, seed) for seed in range(BOOK_SEEDS)) for name, keys in CHOICES.items()}
        )
    gain = variance.rdiv(variance["pseudo"], axis="index")
    by_set = gain.iloc[:-1]
    table = {
        "whole book": gain.iloc[-1],
        "median set": by_set.median(),
        "worst": by_set.min(),
        "best": by_set.max(),
    }
    print(f"\nThe sample book, {BOOK_SEEDS} seeds\n{pd.DataFrame(table).round(1)}")


if __name__ == "__main__":
    main()
