"""Job folders whose expected values come from other engines; each job.toml says which."""

import csv
from pathlib import Path

import pytest

CASES = sorted(path.parent for path in Path(__file__).parent.glob("*/expected.csv"))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_the_job_gives_the_independent_values(case, run_job):
    run = run_job(case)
    for want in csv.DictReader((case / "expected.csv").read_text().splitlines()):
        table = run.table(want["file"].removesuffix(".csv"))
        rows = table[table["trade_id" if "trade_id" in table else "netting_set"] == want["row"]]
        if want["time"]:
            rows = rows[abs(rows["time"] - float(want["time"])) < 1e-4]
        expected = pytest.approx(float(want["value"]), abs=float(want["tolerance"]))
        assert rows[want["column"]].item() == expected, want
