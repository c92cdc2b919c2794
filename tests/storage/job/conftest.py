"""A small book with every table, held as Python values so that it can be saved in any form."""

import csv
import io
from datetime import date

import pytest

SETTINGS = 'as_of = 2025-01-15\ncurrency = "EUR"\n\n[simulation]\npaths = 64\ngrid = "8x3M"\n'
_SWAP = {"type": "swap", "currency": "EUR", "index": "EURIBOR-6M"}
TABLES = {
    "curves": [
        {"curve": "EUR", "kind": "zero", "tenor": "1Y", "quote": 0.025},
        {"curve": "EUR", "kind": "zero", "tenor": date(2030, 1, 21), "quote": 0.029},
        {"curve": "Société", "kind": "hazard", "tenor": "5Y", "quote": 0.015},
        {"curve": "NA", "kind": "hazard", "tenor": "5Y", "quote": 0.02},
    ],
    "vol_surfaces": [
        {"factor": "1E5", "expiry": date(2026, 1, 21), "strike": 1250.5, "vol_type": "lognormal", "vol": 0.22}
    ],
    "fixings": [{"index": "EURIBOR-6M", "date": date(2024, 10, 17), "value": 0.031}],
    "factors": [
        {"factor": "EUR", "model": "hull-white", "currency": "EUR", "vol": 0.01, "mean_reversion": 0.03},
        {"factor": "1E5", "model": "gbm", "currency": "EUR", "vol": 0.2, "spot": 1250.5},
    ],
    "correlations": [{"first": "EUR", "second": "1E5", "correlation": -0.3}],
    "counterparties": [
        {"counterparty": "Société", "recovery": 0.35},
        {"counterparty": "NA", "recovery": 0.4},
    ],
    "netting_sets": [
        {"netting_set": "007", "counterparty": "Société", "collateral": "two-way", "threshold": 25000.5},
        {"netting_set": "7", "counterparty": "NA"},
    ],
    "trades": [
        {"trade_id": "001", "netting_set": "007", "side": "pay", "notional": 1e7, "fixed_rate": 0.029}
        | {"start": date(2024, 10, 21), "maturity": date(2026, 10, 21)}
        | _SWAP,
        {"trade_id": "1", "netting_set": "7", "side": "receive", "notional": 2.5e6, "fixed_rate": 0.025}
        | {"start": date(2025, 4, 3), "maturity": date(2027, 4, 3)}
        | _SWAP,
        {"trade_id": "01", "netting_set": "7", "type": "legs"},
    ],
    "legs": [
        {
            "trade_id": "01",
            "type": "fixed",
            "side": "pay",
            "currency": "EUR",
            "notional": 1.5e6,
            "rate": 0.021,
        }
        | {"start": date(2025, 4, 22), "maturity": date(2026, 4, 22), "period": "6M", "day_count": "ACT/360"}
    ],
    "holidays": [{"calendar": "TARGET", "date": date(2025, 6, 23)}],
    "pools": [
        {"pool": "P", "name": "NA", "recovery": 0.3},
        {"pool": "P", "name": "Société", "recovery": 0.4},
    ],
    "shocks": [{"shock": "S", "names": "NA Société", "intensity": 0.001}],
    "classifications": [{"name": "1E5", "equity_bucket": 5}, {"name": "NA", "basel_sector": "2"}],
    "cva_hedges": [{"trade_id": "001"}],
    "stress": [{"scenario": "Crash", "risk": "spot", "name": "1E5", "relative": -0.25}],
    "left_out": [{"trade_id": "X1", "netting_set": "7", "reason": "A bond"}],
}


class Book:
    settings = SETTINGS
    tables = TABLES

    @staticmethod
    def rows(table):
        """The header and the rows, with None for an empty cell."""
        names = list(dict.fromkeys(name for row in TABLES[table] for name in row))
        return [names, *([row.get(name) for name in names] for row in TABLES[table])]

    def files(self, spell=lambda name, value: value, title=str, above="", encoding="utf-8", **dialect):
        """The job folder as text files, with each cell and header spelt by the given functions."""
        files = {"job.toml": SETTINGS.encode()}
        for table in TABLES:
            names, *rows = self.rows(table)
            text = io.StringIO()
            cells = (
                [v if v is None else spell(n, v) for n, v in zip(names, row, strict=True)] for row in rows
            )
            csv.writer(text, **dialect).writerows([map(title, names), *cells])
            files[f"{table}.csv"] = (above + text.getvalue()).encode(encoding)
        return files

    def workbook(self, *tables, title=str):
        import openpyxl

        book = openpyxl.Workbook()
        for table in tables:
            sheet = book.create_sheet(title(table))
            for row in self.rows(table):
                sheet.append(row)
        data = io.BytesIO()
        book.save(data)
        return data.getvalue()

    def parquet(self, table):
        import pandas as pd

        frame = pd.DataFrame(TABLES[table])
        return (frame.astype({"tenor": str}) if "tenor" in frame else frame).to_parquet()


@pytest.fixture(scope="session")
def book():
    return Book()
