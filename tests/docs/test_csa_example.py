"""The table of docs/csa.md, against a run whose one path takes the table's values."""

import io
import re
from datetime import timedelta
from pathlib import Path

import pandas as pd
from numpy.testing import assert_allclose

import cvagraph
from tests.jobs import AS_OF, SHARE, flat, forward, small_job

PAGE = (Path(__file__).parents[2] / "docs/csa.md").read_text(encoding="utf-8")


def worked_table():
    lines = re.findall(r"^\| (.*) \|$", PAGE.partition("\n## ")[0].replace("−", "-"), re.MULTILINE)
    headings, *rows = (line.split(" | ") for line in lines)
    return pd.DataFrame(rows, columns=headings).astype(int).set_index("day")


def paying(amount, day):
    """A forward that gains 1 a unit for certain, as the equity has no vol and rates are zero."""
    cells = {"side": "long" if amount > 0 else "short", "notional": abs(amount), "strike": SHARE["spot"] - 1}
    return forward(f"DAY-{day}", maturity=AS_OF + timedelta(days=day), **cells)


def test_the_worked_csa_is_what_a_run_gives(tmp_path):
    table = worked_table()
    terms = pd.read_csv(io.StringIO(re.search(r"```text\n(.*?)```", PAGE, re.DOTALL)[1]))
    job = small_job(
        [paying(-rise, day) for day, rise in table["value"].diff().dropna().items() if rise],
        {"paths": 16, "grid": f"{len(table) - 1}x14D", "grid_bias": "off"},
        curves=[flat("EUR", 0), flat("CPTY", 0.02, "hazard")],
        factors=[SHARE | {"vol": 0}],
        counterparties=[{"counterparty": "CPTY"}],
        netting_sets=terms.assign(netting_set="NS", counterparty="CPTY"),
    )
    run = cvagraph.run(job, tmp_path / "run")
    path, profiles = run.cube.isel(netting_set=0, path=0), run.table("profiles")
    found = {
        "value": path["value"],
        "value at call": path["margin_value"],
        "collateral": path["collateral"],
        "exposure": profiles["ee"],
        "negative exposure": profiles["ene"],
    }
    for heading, figures in found.items():
        assert_allclose(figures, table[heading], atol=0.01, err_msg=heading)

    at_call, (csa,) = table["value at call"], terms.itertuples()
    assert_allclose(table["VM due"], at_call - at_call.clip(-csa.own_threshold, csa.threshold))
    assert_allclose(table["VM held"], table["transfer"].cumsum())
    assert_allclose(table["collateral"], table["VM held"] + table["IA"])
