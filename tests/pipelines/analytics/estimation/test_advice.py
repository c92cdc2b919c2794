import json
import tomllib

from cvagraph.cli import main
from tests.jobs import SHARE, flat, forward, small_job


def written(job, folder):
    for name, data in job.files().items():
        (folder / name).write_bytes(data)
    return str(folder)


def test_the_advised_settings_reach_the_target_where_the_jobs_grid_cannot(tmp_path, capsys, run_job):
    job = small_job([forward(strike=0, maturity="2025-07-15")], {"grid": "2x3M"}, factors=[SHARE])
    assert main(["advise", written(job, tmp_path), "--precision", "0.01"]) == 0
    printed = capsys.readouterr().out
    assert all(name in printed for name in ("antithetic", "multilevel", "unbiased", "finer grid"))

    advised = tomllib.loads(printed[printed.index("[simulation]") :])
    found = run_job(job.with_settings(advised)).summary.iloc[0]
    exact = 0.6 * 100 * 1e4 * (1 - 0.980198673 ** (181 / 365))  # a share's discounted mean is its spot
    assert abs(found.cva_i - exact) < 0.02 * exact < abs(run_job(job).summary.cva_i[0] - exact)


def test_advice_for_programs_ranks_sobol_above_pseudo_random_paths(tmp_path, capsys):
    job = small_job([forward(maturity="2025-02-15")], {"grid": "31x1D"}, factors=[SHARE])
    assert main(["advise", written(job, tmp_path), "--json"]) == 0
    errors = {row["choice"]: row["standard_error"] for row in json.loads(capsys.readouterr().out)["choices"]}
    assert errors["sobol"] < errors["pseudo"] / 2


def test_a_book_that_can_lose_nothing_gets_no_advice(tmp_path, capsys):
    job = small_job([forward()], curves=[flat("EUR", 0.03), flat("CPTY", 0.0, "hazard")])
    assert main(["advise", written(job, tmp_path)]) == 1
    assert "nothing to compare" in capsys.readouterr().err
    assert main(["advise", str(tmp_path), "--precision", "5"]) == 2
