"""ORE's curves, values and CVA on the synthetic run.

`python -m tests.storage.ore.ore_figures` needs ORE's wheel, and writes them to ore_figures.json.
"""

import csv
import json
import os
import tempfile
from pathlib import Path

from tests.storage.ore.synthetic_curves import YIELD_CURVES, tag
from tests.storage.ore.synthetic_market import INDICES
from tests.storage.ore.synthetic_run import Run, fx_forward, price_forward, swap

FIGURES = Path(__file__).with_suffix(".json")
DAYS = [20, 140, 430, 1500, 4400, 7000]
"""Between pillars, and beyond the last."""
TRADES = {
    "EURIBOR": swap("EURIBOR", "EUR-EURIBOR-6M", start="2019-04-15", netting_set="EURIBOR"),
    "LIBOR": swap("LIBOR", "USD-LIBOR-3M", 0.028, netting_set="LIBOR"),
    "USD": fx_forward("USD", "USD", 1.2, "USD"),
    "KITE": price_forward("KITE", "Equity", "KITE", "USD", 103, netting_set="KITE"),
    "OIL": price_forward("OIL", "Commodity", "OIL", "USD", 55, netting_set="OIL"),
}
_ENGINES = {
    "Swap": "DiscountingSwapEngine",
    "FxForward": "DiscountingFxForwardEngine",
    "EquityForward": "DiscountingEquityForwardEngine",
    "CommodityForward": "DiscountingCommodityForwardEngine",
}


def _for_ore(run):
    """With what only ORE reads: engines, the market on a path, and every netting set."""
    tenors = "3M,6M,1Y,2Y,3Y,4Y,5Y,7Y,10Y"
    shape = tag("Configuration", Tenors=tenors, Interpolation="LogLinear", Extrapolation="FlatFwd")
    market = (
        tag("YieldCurves", shape)
        + tag("Indices", *(tag("Index", name) for name in INDICES))
        + tag("DefaultCurves", Names=tag("Name", "BANK") + tag("Name", "BUYER"), Tenors=tenors)
        + tag("Equities", Names=tag("Name", "KITE") + tag("Name", "GLIDER"), DividendTenors=tenors)
        + tag("Commodities", Simulate="true", Names=tag("Name", "OIL"), Tenors=tenors)
        + tag("AggregationScenarioDataCurrencies", Currency="EUR")
        + tag("AggregationScenarioDataIndices", Index="EUR-EONIA")
    )
    terms = {"Model": "DiscountedCashflows", "ModelParameters": "", "EngineParameters": ""}
    engines = (tag(f'Product type="{kind}"', Engine=name, **terms) for kind, name in _ENGINES.items())
    sets = (tag("NettingSet", NettingSetId=name, ActiveCSAFlag="false") for name in TRADES)
    run = run.changed("simulation.xml", "</BaseCurrency>", "</BaseCurrency>" + market)
    run = run.changed("simulation.xml", "Samples>256", "Samples>8192")
    run.files["engines.xml"] = tag("PricingEngines", *engines)
    run.files["netting.xml"] = tag("NettingSetDefinitions", *sets)
    return run


def _curves(ORE):
    as_of = ORE.Settings.instance().evaluationDate = ORE.parseDate("2019-08-29")
    ORE.InputParameters().setConventions(Path("Input/conventions.xml").read_text())
    configured, assigned, loader = (
        ORE.CurveConfigurations(),
        ORE.TodaysMarketParameters(),
        ORE.InMemoryLoader(),
    )
    configured.fromFile("Input/curves.xml")
    assigned.fromFile("Input/today.xml")
    for line in Path("Input/market.txt").read_text().splitlines()[1:]:
        loader.add(as_of, line.split()[1], float(line.split()[2]))
    market = ORE.TodaysMarket(as_of, assigned, loader, configured, True, True, True)
    curves = {name: market.yieldCurve(name).discount for name in YIELD_CURVES}
    curves |= {name: market.defaultCurve(name).curve().survivalProbability for name in ("BUYER", "BANK")}
    return {name: [round(curve(as_of + day, True), 11) for day in DAYS] for name, curve in curves.items()}


def _column(report, key, column):
    with Path("Output", report).open() as file:
        return {row[key]: float(row[column]) for row in csv.DictReader(file) if row[column] != "#N/A"}


def _figures():
    import ORE

    main_file = _for_ore(Run.of(*TRADES.values())).write(Path())
    curves = _curves(ORE)  # first: after a run in the same process, ORE may reverse a curve's zero spreads
    parameters = ORE.Parameters()
    parameters.fromFile(str(main_file))
    ORE.OREApp(parameters, False).run()
    values, cva = _column("npv.csv", "#TradeId", "NPV(Base)"), _column("xva.csv", "NettingSetId", "CVA")
    return {"npv": values, "cva": cva} | curves


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        lines = [f" {json.dumps(name)}: {json.dumps(values)}" for name, values in _figures().items()]
    FIGURES.write_text("{\n" + ",\n".join(lines) + "\n}\n")
