import json
import subprocess
import sys

import pytest

import cvagraph
from cvagraph.cli import main
from tests.jobs import forward, small_job, swap


def folder_of(job, folder):
    folder.mkdir()
    for name, data in job.files().items():
        (folder / name).write_bytes(data)
    return str(folder)


@pytest.fixture
def book(tmp_path):
    return folder_of(small_job([swap(), forward(netting_set="[red]007")]), tmp_path / "book")


def test_a_run_prints_its_results_and_keeps_progress_apart(book, tmp_path, capsys):
    assert main(["run", book, "--out", str(tmp_path / "out"), "--paths", "300", "--seed", "5"]) == 0
    printed, run = capsys.readouterr(), cvagraph.open_run(tmp_path / "out")
    assert (run.manifest["seed"], run.cube.sizes["path"]) == (5, 300)
    assert "[red]007" in printed.out and f"{run.path}/report.html" in printed.out
    assert "reduce" in printed.err and "reduce" not in printed.out


def test_json_is_all_that_standard_output_holds(book, tmp_path, capsys):
    main(["run", book, "--out", str(tmp_path / "out"), "--json"])
    printed = json.loads(capsys.readouterr().out)
    stored = cvagraph.open_run(tmp_path / "out").summary
    assert [row["cva_w"] for row in printed["netting_sets"]] == stored["cva_w"].tolist()


def test_a_finished_run_is_replaced_only_with_the_flag(book, tmp_path, capsys):
    command = ["run", book, "--out", str(tmp_path / "out")]
    main(command)
    assert main([*command, "--seed", "2"]) != 0
    assert "--overwrite" in capsys.readouterr().err
    assert cvagraph.open_run(tmp_path / "out").manifest["seed"] == 1
    (tmp_path / "out/inputs/notes.txt").write_text("mine")
    assert main([*command, "--seed", "2", "--overwrite"]) == 0
    assert (tmp_path / "out/inputs/notes.txt").read_text() == "mine"
    assert cvagraph.open_run(tmp_path / "out").manifest["seed"] == 2


def test_a_folder_that_is_not_a_run_is_never_written_to(book, tmp_path):
    before = sorted((tmp_path / "book").iterdir())
    assert main(["run", book, "--out", book, "--overwrite"]) != 0
    assert main(["init", book]) != 0
    assert sorted((tmp_path / "book").iterdir()) == before


def test_bad_input_exits_with_2_and_leaving_it_out_with_3(tmp_path, capsys):
    book = folder_of(small_job([swap(), swap("BAD", index="EURIBOR-6N")]), tmp_path / "book")
    command = ["run", book, "--out", str(tmp_path / "out")]
    assert main(["check", book]) == main(command) == 2
    assert 'trades.csv row 3, index: "EURIBOR-6N" is unknown' in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
    assert main([*command, "--skip-bad-trades"]) == 3
    assert "Incomplete" in capsys.readouterr().out


@pytest.mark.parametrize(
    "words", [["check", "nowhere"], ["run", "book"], ["rnu"], ["study", "nothing"], ["demo", "--paths", "0"]]
)
def test_a_mistake_on_the_command_line_exits_with_2(words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(words) == 2


def test_help_imports_no_heavy_library():
    code = "import sys; from cvagraph.cli import main; main(['--help']); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    heavy = {
        "numpy",
        "scipy",
        "pandas",
        "numba",
        "dask",
        "distributed",
        "zarr",
        "xarray",
        "bokeh",
        "QuantLib",
    }
    assert "what-if" in done.stdout
    assert heavy.isdisjoint(done.stdout.split())


def test_every_public_name_can_be_imported_and_is_documented():
    for name in cvagraph.__all__:
        assert callable(getattr(cvagraph, name)) and getattr(cvagraph, name).__doc__
