import csv
from datetime import date

import numpy as np
import pandas as pd
import pytest

from cvagraph_core.problems import InputError
from cvagraph_storage.job import TABLES, Job, bare_market, read_further, read_job
from cvagraph_storage.job.legs import with_legs


def records(job):
    tables = read_job(job)
    assert tables.problems == []
    return {name: getattr(tables, name).records for name in TABLES} | {"as_of": tables.settings.as_of}


def problems(job):
    return "\n".join(map(str, read_job(job).problems))


def saved(folder, files):
    for name, data in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_bytes(data)
    return Job.load(folder)


def configured(files, text):
    return files | {"job.toml": files["job.toml"] + text.encode()}


@pytest.fixture(scope="module")
def clean(book):
    return records(Job.from_files(book.files()))


def test_the_clean_files_give_the_values_that_were_written(book, clean):
    assert set(book.tables) == set(TABLES)
    for table, rows in book.tables.items():
        for row, record in zip(rows, clean[table], strict=True):
            for name in row.keys() - {"tenor", "period", "vol", "names"}:
                assert getattr(record, name) == row[name]


def numbers(spell):
    return lambda name, value: spell(value) if isinstance(value, float) else value


def dates(spell):
    return lambda name, value: spell(value) if isinstance(value, date) else value


def shouted(name, value):
    words = {"pay": "Payer", "receive": "RECEIVER"}
    is_keyword = name in ("kind", "model", "type", "collateral", "side")
    return words.get(value, value.upper().replace("-", " ")) if is_keyword else value


CONTINENTAL = str.maketrans(",.", ".,")
TEXT_FORMS = {
    "byte-order mark": {"encoding": "utf-8-sig"},
    "UTF-16 with tabs": {"encoding": "utf-16", "delimiter": "\t"},
    "Windows code page": {"encoding": "cp1252"},
    "old Mac line ends": {"lineterminator": "\r"},
    "empty rows": {"lineterminator": "\n\n,,\n"},
    "all quoted": {"quoting": csv.QUOTE_ALL},
    "title": {"above": "End-of-day export, 15 January 2025\n\n"},
    "headers": {"title": lambda name: f" {name.replace('_', ' ').title()} "},
    "keywords": {"spell": shouted},
    "thousands": {"spell": numbers("{:,}".format)},
    "decimal commas": {"spell": numbers(lambda value: f"{value:,}".translate(CONTINENTAL)), "delimiter": ";"},
    "percent and m": {"spell": numbers(lambda value: f"{value:.1%}" if value < 1 else f"{value / 1e6}m")},
    "basis points": {"spell": numbers(lambda value: f"{value * 1e4:.0f}bp" if value < 1 else value)},
    "day first": {"spell": dates("{:%d/%m/%Y}".format)},
    "month first": {"spell": dates("{:%m/%d/%Y}".format)},
    "month names": {"spell": dates("{:%d-%b-%y}".format)},
    "Excel dates": {"spell": dates(lambda day: (day - date(1899, 12, 30)).days)},
}


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_every_form_of_text_file_gives_the_clean_records(book, clean, form):
    assert records(Job.from_files(book.files(**TEXT_FORMS[form]))) == clean


@pytest.mark.parametrize(("name", "code_page"), [("Банк", "cp1251"), ("琅伯皋交", "gbk"), ("Łódź", "cp1250")])
def test_one_guess_at_the_code_page_serves_the_whole_job(book, name, code_page):
    files = book.files(lambda _, value: str(value).replace("Société", name), encoding=code_page)
    tables = read_job(Job.from_files(files))
    assert tables.problems == []
    (warning,) = tables.warnings
    assert "encoding =" in warning
    assert tables.counterparties.records[0].counterparty == tables.curves.records[2].curve
    settled = read_job(Job.from_files(configured(files, f'[reading]\nencoding = "{code_page}"')))
    assert (settled.counterparties.records[0].counterparty, settled.warnings) == (name, [])


def layouts(book):
    text, toml = book.files(), {"job.toml": book.settings.encode()}
    others = {name: data for name, data in text.items() if name != "trades.csv"}
    return {
        "parquet": toml | {f"{table}.parquet": book.parquet(table) for table in TABLES},
        "workbooks": toml
        | {f"{table}.xlsx": book.workbook(table, title=lambda _: "Export") for table in TABLES},
        "one workbook": toml
        | {"My book.xlsx": book.workbook(*TABLES, title=lambda t: t.replace("_", " ").title())},
        "one workbook named trades": toml | {"trades.xlsx": book.workbook(*TABLES)},
        "one workbook elsewhere": configured(toml, '[inputs]\nworkbook = "in/b.xlsx"')
        | {"in/b.xlsx": book.workbook(*TABLES)},
        "a named sheet": configured(others, '[inputs]\ntrades = "b.xlsx#TRADES2"')
        | {"b.xlsx": book.workbook("curves", "trades", title=lambda table: table + "2")},
        "a file elsewhere": configured(text, "[inputs]\ntrades = 'in\\deals.txt'")
        | {"in/deals.txt": text["trades.csv"], "trades.csv": b"stale"},
        "names in capitals": {name.upper(): data for name, data in text.items() if name.endswith("csv")}
        | toml,
        "clutter": text
        | dict.fromkeys(["~$trades.xlsx", "._trades.csv", "trades_old.csv", "notes.txt"], b"x"),
        "mapped headers": configured(
            book.files(title=lambda name: {"trade_id": "Deal Ref", "counterparty": "Cpty"}.get(name, name)),
            '[columns]\n"Deal Ref" = "trade_id"\ncpty = "counterparty"',
        ),
        "job.toml with a mark": text | {"job.toml": book.settings.encode("utf-8-sig")},
        "job.toml in UTF-16": text | {"job.toml": book.settings.replace("\n", "\r\n").encode("utf-16")},
    }


def test_every_layout_of_the_folder_gives_the_clean_records_and_so_does_its_copy(book, clean, tmp_path):
    for name, files in layouts(book).items():
        (tmp_path / name).mkdir()
        job = saved(tmp_path / name, files)
        assert records(job) == clean, name
        copy = Job.from_files(job.files())
        assert records(copy) == clean, name
        assert sorted(copy.files().values()) == sorted(job.files().values()), name


def test_messy_files_and_a_workbook_give_the_clean_files_results_to_the_last_digit(book, run_job):
    def messy(name, value):
        for form in ("keywords", "day first", "decimal commas"):
            value = TEXT_FORMS[form]["spell"](name, value)
        return value

    def results(files):
        run = run_job(Job.from_files(files).with_tables(shocks=None))
        return {name: run.table(name) for name in ("summary", "profiles", "trades")}

    expected = results(book.files())
    assert list(expected["summary"].netting_set) == ["007", "7"]
    assert list(expected["summary"].counterparty) == ["Société", "NA"]
    assert list(expected["trades"].trade_id) == ["001", "1", "01", "X1"]
    assert (expected["summary"].cva_i > 0).all()
    exported = book.files(messy, str.upper, above="Export\r\n\r\n", encoding="cp1252", delimiter=";")
    for files in (exported, layouts(book)["one workbook"]):
        for name, table in results(files).items():
            pd.testing.assert_frame_equal(table, expected[name], check_exact=True)


@pytest.mark.parametrize("reading", [{}, {"decimal": ",", "delimiter": ";"}])
@pytest.mark.parametrize("hold", [list, pd.DataFrame])
def test_a_job_in_memory_gives_the_clean_records_and_so_does_its_copy(book, clean, hold, reading):
    settings = {"as_of": pd.Timestamp("2025-01-15"), "currency": "EUR", "reading": reading}
    settings["simulation"] = {"paths": np.int64(8), "grid": pd.date_range("2025-02-01", periods=2)}
    job = Job(settings, **{name: hold(rows) for name, rows in book.tables.items()})
    assert records(job) == records(Job.from_files(job.files())) == clean


def test_a_float_in_memory_is_not_saved_as_text_that_could_mean_thousands(book):
    factors = [{"factor": "S", "model": "gbm", "currency": "EUR", "vol": 0.2, "spot": 1.125}]
    job = (
        Job.from_files(book.files())
        .with_tables(factors=factors)
        .with_settings({"reading": {"delimiter": ";"}})
    )
    assert read_job(Job.from_files(job.files())).factors.records[0].spot == 1.125


def test_a_job_keeps_what_its_files_held_when_it_was_loaded(book, clean, tmp_path):
    job = saved(tmp_path, configured(book.files(), "# a remark\n"))
    (tmp_path / "trades.csv").write_text("overwritten")
    assert records(job) == clean
    assert job.files() == configured(book.files(), "# a remark\n")


def test_changes_make_a_new_job_and_reach_its_files(book):
    job = Job.from_files(book.files())
    changed = job.with_settings({"simulation": {"paths": 8}}).with_tables(fixings=None)
    tables = read_job(Job.from_files(changed.files()))
    assert (tables.settings.simulation.paths, tables.settings.simulation.grid) == (8, "8x3M")
    assert tables.fixings.records == ()
    assert read_job(job).settings.simulation.paths == 64 and read_job(job).fixings.records
    with pytest.raises(InputError, match='Did you mean "trades"'):
        job.with_tables(trade=[])


def test_further_trades_are_read_with_the_jobs_columns(book, clean):
    settings = read_job(Job.from_files(configured(book.files(), '[columns]\nRef = "trade_id"'))).settings
    frame = pd.DataFrame(book.tables["trades"]).rename(columns={"trade_id": "Ref"})
    market = bare_market(settings, ())
    legs = read_further("legs", book.tables["legs"], settings, market)
    assert with_legs(read_further("trades", frame, settings, market), legs).records == clean["trades"]


@pytest.mark.parametrize(
    "name", ["correlation.csv", "correlations (1).csv", "correlations.csv.txt", "correlations.xls"]
)
def test_a_file_that_nearly_bears_a_tables_name_is_not_ignored(book, name):
    files = book.files()
    files[name] = files.pop("correlations.csv")
    assert problems(Job.from_files(files)).startswith(f"{name}: looks like the correlations table")
    assert problems(Job.from_files(configured(files, '[inputs]\ncorrelations = ""'))) == ""


def test_a_sheet_that_nearly_bears_a_tables_name_is_not_ignored(book):
    data = book.workbook(*TABLES, title=lambda table: table.replace("factors", "Factor"))
    job = Job.from_files({"job.toml": book.settings.encode(), "b.xlsx": data})
    assert problems(job).startswith("b.xlsx sheet Factor: looks like the factors table")


def test_two_sources_for_one_table_are_a_problem(book):
    assert "trades.parquet" in problems(Job.from_files(book.files() | {"trades.parquet": b""}))
    workbooks = dict.fromkeys(["a.xlsx", "b.xlsx"], book.workbook(*TABLES))
    assert 'workbook = "a.xlsx"' in problems(
        Job.from_files({"job.toml": book.settings.encode(), **workbooks})
    )


@pytest.mark.parametrize("place", ["~nobody-at-all/trades.csv", "a\0b", "."])
def test_a_path_that_cannot_be_opened_is_a_problem(book, place):
    assert "cannot be opened" in problems(Job.from_files(book.files()).with_tables(trades=place))


def test_a_missing_table_or_job_is_explained(book, tmp_path):
    with pytest.raises(InputError, match="cvagraph init"):
        Job.load(tmp_path)
    files = configured(book.files(), '[inputs]\nfixings = "gone.csv"')
    del files["curves.csv"]
    first, second = problems(saved(tmp_path, files)).splitlines()
    assert first.startswith("curves.csv: is missing") and second.startswith("gone.csv: cannot be opened")
