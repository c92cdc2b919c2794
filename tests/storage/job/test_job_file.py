from datetime import date

import pytest

from cvagraph_core.problems import InputError
from cvagraph_storage.job import Job, read_job

TOP = 'as_of = 2025-01-15\ncurrency = "EUR"\n'


def read(book, text, **files):
    return read_job(Job.from_files(book.files() | {"job.toml": text.encode()} | files))


def test_text_values_are_read_as_cells_are(book):
    settings = read(
        book,
        """as_of = "15 Jan 2025"
        currency = "eur"
        simulation = { paths = "16k", measure = "Real World", grid = ["03/04/2027", 2028-01-01] }
        metrics = { pfe = ["95%", 0.99], funding_spread = "150bp", own_name = "007" }
        reading = { date_order = "Day First", decimal = "," }
        """,
    ).settings
    assert (settings.as_of, settings.currency) == (date(2025, 1, 15), "EUR")
    assert (settings.simulation.paths, settings.simulation.measure) == (16000, "real-world")
    assert settings.simulation.grid == (date(2027, 4, 3), date(2028, 1, 1))
    assert (settings.metrics.pfe, settings.metrics.funding_spread) == ((0.95, 0.99), 0.015)
    assert settings.metrics.own_name == "007"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            TOP + "[simulation]\npath = 5",
            'job.toml, simulation.path: "path" is unknown. Did you mean "paths"?',
        ),
        (TOP + "[simulaton]\npaths = 5", 'Did you mean "simulation"?'),
        (TOP + "paths = 5", '"paths" belongs under [simulation]'),
        (TOP + "[simulation]\npaths = 0", "simulation.paths: 0 must be at least 1."),
        (TOP + "[simulation]\npaths = 1.5", "simulation.paths: 1.5 must be a whole number."),
        (TOP + "[simulation]\npaths = true", "simulation.paths: true is not a number."),
        (
            TOP + '[simulation]\ngrid = { steps = 0, horizon = "1Y" }',
            "simulation.grid.steps: 0 must be at least 1.",
        ),
        (
            TOP + '[simulation]\ngrid = { steps = 1, horizon = "1Y", step = 1 }',
            'grid.step: "step" is unknown',
        ),
        (TOP + '[simulation]\ngrid = ["soon"]', 'simulation.grid: "soon" is not a date'),
        (TOP + "[metrics]\npfe = [95]", "metrics.pfe: 95 would mean"),
        (TOP + '[metrics]\ncva_rule = "trapezium"', 'Did you mean "trapezoid"?'),
        (
            TOP + '[indices.X]\ncurrency="EUR"\ntenor="3M"\nday_count="ACT/360"',
            "indices.X.calendar: is required",
        ),
        (TOP + '[reading]\nencoding = "klingon"', 'reading.encoding: "klingon" is not an encoding'),
        (TOP + '[reading]\nencoding = "idna"', "is not an encoding"),
        (TOP + '[inputs]\ntrade = "x.csv"', 'inputs.trade: "trade" is unknown. Did you mean "trades"?'),
        (
            TOP + '[columns]\nRef = "trade_idd"',
            'columns.Ref: "trade_idd" is unknown. Did you mean "trade_id"?',
        ),
        (TOP + "inputs = 3", "inputs: 3 must be a section"),
        (TOP.replace("2025-01-15", '"03/04/2027"'), 'as_of: "03/04/2027" is ambiguous'),
        (TOP.replace("2025-01-15", "0"), 'as_of: "0" is not a date'),
        ('currency = "EUR"', "as_of: is required"),
    ],
)
def test_a_bad_key_is_one_problem_in_plain_words(book, text, expected):
    (problem,) = read(book, text).problems
    assert expected in str(problem)


def test_a_top_key_below_a_section_is_told_where_it_belongs(book):
    tables = read(book, 'currency = "EUR"\n[metrics]\nas_of = 2025-01-15')
    assert "belongs at the top" in tables.problems[-1].message


def test_the_tables_are_still_read_under_bad_settings(book):
    text = 'currency = "EUR"\n[reading]\ndate_order = "day-first"'
    tables = read(book, text, **{"fixings.csv": b"index,date,value\nX,03/04/2024,x\n"})
    assert tables.settings is None
    assert [problem.column for problem in tables.problems] == ["as_of", "value"]


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        ("own_name = BANK", "Put quotes around text"),
        ("own_name = “BANK”", "straight quotes"),
        ('trades = "C:\\deals.csv"', "with / in place"),
        ('Deal Ref = "trade_id"', "key with spaces"),
        ("paths: 5", "equals sign"),
        ("paths = 10,000", "no thousands separator"),
        ("as_of = 2025-01-16", "repeats a key"),
        ("day = 15/01/2025", "like 2027-03-31"),
        ("pfe = [0.95", "not valid TOML"),
    ],
)
def test_a_slip_in_the_toml_is_located_with_its_remedy(book, line, remedy):
    with pytest.raises(InputError) as refusal:
        read(book, TOP + line + "\n")
    assert str(refusal.value).startswith("job.toml row 3: ") and remedy in str(refusal.value)
