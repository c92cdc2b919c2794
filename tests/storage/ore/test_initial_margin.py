"""The initial margin of an ORE run, as columns of the netting sets."""

import pytest

from cvagraph_storage.ore.initial_margin import read_margin_run
from cvagraph_storage.ore.netting import read_netting_sets
from cvagraph_storage.ore.parameters import Parameters
from cvagraph_storage.ore.xml import read_xml
from tests.storage.ore.portfolios import xml
from tests.storage.ore.test_netting import definition

BOTH = {"initial_margin": "dynamic", "own_initial_margin": "dynamic", "initial_margin_horizon": "14D"}
DIM = {"dim": "Y", "dimScaling": 1}
# ORE 1.8.17 was run on each: dimScaling overrules the balance, and without dim no exposure is lowered.
RUNS = {
    "not asked for": ({}, {}, {}),
    "not applied": (DIM, {"ApplyInitialMargin": False}, {}),
    "regression": (DIM, {}, BOTH),
    "received": (DIM, {"InitialMarginType": "CallOnly"}, BOTH | {"own_initial_margin": None}),
    "posted": (DIM, {"InitialMarginType": "PostOnly"}, BOTH | {"initial_margin": None}),
    "mva alone": ({"mva": "Y", "dimScaling": 1}, {}, BOTH | {"initial_margin": None}),
    "to the balance": (
        {"dim": "Y"},
        {},
        BOTH | {"initial_margin_today": 4e5, "own_initial_margin_today": 4e5},
    ),
    "flat": (DIM | {"dimModel": "Flat"}, {}, {"initial_margin": 4e5, "own_initial_margin": 4e5}),
    "scaled": (
        DIM | {"dimScaling": 2, "dimQuantile": 0.95, "dimHorizonCalendarDays": 28},
        {},
        BOTH | {"initial_margin_horizon": "28D", "initial_margin_multiplier": 2 * 1.6448536 / 2.3263479},
    ),
}


@pytest.mark.parametrize("name", RUNS)
def test_a_runs_parameters_and_a_sets_terms_give_its_margin(tmp_path, name):
    parameters, terms, expected = RUNS[name]
    run, sets, balances = (tmp_path / f"{each}.xml" for each in ("ore", "netting", "balances"))
    listed = (f'<Parameter name="{key}">{cell}</Parameter>' for key, cell in parameters.items())
    run.write_text(xml("Analytic", *listed))
    sets.write_text(xml("NettingSetDefinitions", definition(**{"ApplyInitialMargin": True} | terms)))
    held = {"NettingSetId": "SET", "Currency": "USD", "InitialMargin": 8e5}
    balances.write_text(xml("CollateralBalances", CollateralBalance=held))

    margin = read_margin_run(Parameters.of(read_xml(run, "Analytic")))
    [row] = read_netting_sets(sets, balances, {"SET": "CPTY"}, "EUR", {"USD": 0.5}.get, margin).rows
    found = {
        key: cell if cell[-1].isalpha() else float(cell) for key, cell in row.items() if "initial" in key
    }
    assert found == pytest.approx({key: cell for key, cell in expected.items() if cell})
