"""Resuming, replacing and verifying a run, when the store or its contents fail."""

import errno
import json
import shutil
import subprocess
from itertools import count

import pytest

import cvagraph
from cvagraph import CvagraphError, InputError
from cvagraph.book.book import load_book
from cvagraph.cli import main
from cvagraph.cluster.release import release
from cvagraph.pipeline import execute
from cvagraph.runs import lifecycle
from cvagraph.runs.verification import damage
from cvagraph_storage import folder as store
from cvagraph_storage.folder import RunFolder, StoreError
from tests.nightly_job import TRADES, digits, nightly_job, saved
from tests.stores import s3  # noqa: F401


class PowerCut(BaseException):
    pass


@pytest.fixture(scope="module")
def original(client, tmp_path_factory):
    return cvagraph.run(nightly_job(), tmp_path_factory.mktemp("original"), client).path


@pytest.fixture
def finished(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def cut_short(job, folder, client, stage="reduce", **options):
    def cut(now):
        if now.stage == stage:
            raise PowerCut

    with pytest.raises(PowerCut):
        execute(load_book(job), RunFolder(folder), client, watchers=[cut], **options)


def flip_a_bit(file):
    data = bytearray(file.read_bytes())
    data[len(data) // 2] ^= 1
    file.write_bytes(data)


def test_resuming_redoes_exactly_the_tasks_whose_chunks_or_receipts_were_harmed(client, original, tmp_path):
    cut_short(nightly_job(), tmp_path, client)
    (tmp_path / "cube.zarr/collateral/c/0/0/1").unlink()
    flip_a_bit(tmp_path / "cube.zarr/value/c/0/0/2")
    shutil.copy(tmp_path / "cube.zarr/deflator/c/0/4", tmp_path / "cube.zarr/deflator/c/0/3")
    sorted((tmp_path / "receipts").iterdir())[-1].write_bytes(b"")
    assert cvagraph.run(nightly_job(), tmp_path, client).manifest["tasks_resumed"] == 16 - 4
    assert digits(tmp_path) == digits(original)


def test_resuming_with_changed_inputs_is_refused_naming_each_change(client, tmp_path, monkeypatch):
    cut_short(nightly_job(), tmp_path, client, "value")
    trades = [*TRADES[:2], TRADES[2] | {"strike": 106}, *TRADES[3:]]
    changed = nightly_job(trades=trades).with_settings({"simulation": {"seed": 7}})
    monkeypatch.setitem(release(), "numpy", "99")
    with pytest.raises(CvagraphError, match="cannot be resumed") as refusal:
        cvagraph.run(changed, tmp_path, client)
    named = [line.strip() for line in str(refusal.value).splitlines()[1:-1]]
    assert named[:2] == ["trades.csv: first at line 4", "simulation.seed: was 1, now 7"]
    assert [line.split(":")[0] for line in named[2:]] == ["numpy"]
    assert cvagraph.run(changed, tmp_path, client, overwrite=True).manifest["tasks_resumed"] == 0


def test_a_folder_of_other_files_and_a_finished_run_are_left_alone(client, finished, tmp_path):
    with pytest.raises(CvagraphError, match="holds a finished run"):
        cvagraph.run(nightly_job(), finished, client)
    with pytest.raises(CvagraphError, match="files that are not a run"):
        cvagraph.run(nightly_job(), tmp_path, client, overwrite=True)
    assert damage(RunFolder(finished)) == []
    assert [entry.name for entry in tmp_path.iterdir()] == ["run"]
    (tmp_path / "manifest.json").write_text('{"format_version": 1, "of": "another program"}')
    with pytest.raises(CvagraphError, match="files that are not a run"):
        cvagraph.run(nightly_job(), tmp_path, client, overwrite=True)


def test_a_finished_run_stays_whole_until_its_replacement_is(client, original, finished):
    (finished / "notes.txt").write_text("mine")
    cut_short(nightly_job(paths=256), finished, client, overwrite=True)
    assert damage(RunFolder(finished)) == []
    assert digits(finished) == digits(original)

    replaced = cvagraph.run(nightly_job(paths=256), finished, client, overwrite=True)
    assert (replaced.cube.sizes["path"], replaced.manifest["tasks_resumed"]) == (256, 4)
    assert damage(RunFolder(finished)) == []
    assert not (finished / "cube.zarr/value/c/0/0/7").exists()
    assert (finished / "notes.txt").read_text() == "mine"
    assert not list(finished.rglob(".*"))


def test_a_replacement_cut_at_any_step_never_looks_complete_while_it_is_not(
    client, original, tmp_path, monkeypatch
):
    new = cvagraph.run(nightly_job(paths=64), tmp_path / "new", client).path

    def fused(method, fuse):
        def limited(*arguments):
            if next(fuse) <= 0:
                raise PowerCut
            return method(*arguments)

        return limited

    seen = set()
    for steps in count(0, 4):
        folder = RunFolder(shutil.copytree(original, tmp_path / str(steps)))
        shutil.copytree(new, folder.locate(lifecycle.REPLACEMENT))
        with monkeypatch.context() as patch:
            fuse = count(steps, -1)
            for name in ("write_bytes", "remove", "copy_from"):
                patch.setattr(RunFolder, name, fused(getattr(RunFolder, name), fuse))
            try:
                lifecycle.replace(folder)
                break
            except PowerCut:
                seen.add(state := folder.read_json("manifest.json")["state"])
        assert (damage(folder) == []) == (state == "complete")
        lifecycle.draft_folder(folder, overwrite=True)
        assert damage(folder) == []
        assert digits(folder.url) == digits(new if steps else original)
    assert seen == {"complete", "replacing"}


@pytest.mark.parametrize("full_at", ["inputs/curves.csv", "value/c/0/0/3", "group-00000.npz", "report.html"])
def test_a_full_disk_is_explained_and_the_run_resumes_once_there_is_room(
    client, original, tmp_path, monkeypatch, full_at
):
    replace = store._replace

    def replace_until_full(path, parts):
        if str(path).endswith(full_at):
            raise OSError(errno.ENOSPC, "No space left on device")
        replace(path, parts)

    with monkeypatch.context() as patch:
        patch.setattr(store, "_replace", replace_until_full)
        with pytest.raises(StoreError, match=f"{full_at}: No space left on device. The disk is full"):
            cvagraph.run(nightly_job(), tmp_path, client)
    assert "not complete" in damage(RunFolder(tmp_path))[0]
    assert digits(cvagraph.run(nightly_job(), tmp_path, client).path) == digits(original)


def test_a_really_full_or_read_only_disk_harms_no_earlier_run(client, original, tmp_path):
    def mount(*options):
        return subprocess.run(["mount", *options, tmp_path], capture_output=True).returncode

    if not shutil.which("mount") or mount("-t", "tmpfs", "-o", "size=2m", "small"):
        pytest.skip("mounting a small file system takes root")
    try:
        earlier = shutil.copytree(original, tmp_path / "earlier")
        with pytest.raises(StoreError, match="The disk is full"):
            cvagraph.run(nightly_job(20_000, 4096), earlier, client, overwrite=True)
        assert damage(RunFolder(earlier)) == []
        if not mount("-o", "remount,ro"):
            with pytest.raises(StoreError, match="Read-only file system"):
                cvagraph.run(nightly_job(), tmp_path / "next", client)
    finally:
        subprocess.run(["umount", "--lazy", tmp_path], check=True)


def test_a_chunk_lost_before_the_reduce_stage_stops_the_run(client, tmp_path):
    def lose(now):
        if (now.stage, now.done) == ("reduce", 0):
            (tmp_path / "cube.zarr/collateral/c/0/0/2").unlink()

    with pytest.raises(StoreError, match="collateral/c/0/0/2 is missing"):
        execute(load_book(nightly_job()), RunFolder(tmp_path), client, watchers=[lose])
    assert "not complete" in damage(RunFolder(tmp_path))[0]


def test_verify_notices_the_loss_of_any_file_and_a_flipped_bit_in_any(client, tmp_path):
    cvagraph.run(nightly_job(paths=64), tmp_path, client)
    for file in [path for path in tmp_path.rglob("*") if path.is_file()]:
        whole = file.read_bytes()
        flip_a_bit(file)
        assert damage(RunFolder(tmp_path)), file
        file.unlink()
        assert damage(RunFolder(tmp_path)), file
        file.write_bytes(whole)
    assert damage(RunFolder(tmp_path)) == []


def test_the_verify_command_lists_every_fault_and_exits_with_0_only_without_any(finished, capsys):
    assert main(["verify", str(finished)]) == 0
    assert "complete and undamaged" in capsys.readouterr().out
    shutil.copy(finished / "cube.zarr/value/c/0/0/0", finished / "cube.zarr/value/c/0/0/1")
    (finished / "summary.csv").write_text("edited")
    assert main(["verify", str(finished), "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["faults"] == [
        f"{finished}/summary.csv has been changed since it was written.",
        f"{finished}/cube.zarr/value/c/0/0/1 is damaged: it is not the chunk that was written there.",
    ]
    assert main(["verify", str(finished / "absent")]) == 1


def test_a_run_on_s3_is_resumed_and_replaced_like_one_on_disk(client, s3, tmp_path):  # noqa: F811
    job, url = nightly_job(paths=200), f"{s3}/a run"
    cvagraph.run(nightly_job(paths=64), url, client)
    cut_short(job, url, client, overwrite=True)
    there, here = cvagraph.run(job, url, client, overwrite=True), cvagraph.run(job, tmp_path, client)
    assert there.manifest["tasks_resumed"] == 4
    assert digits(url) == digits(tmp_path)
    assert sorted(RunFolder(url).walk()) == sorted(RunFolder(tmp_path).walk())
    assert damage(RunFolder(url)) == []
    assert cvagraph.open_run(url).cube.equals(here.cube)


@pytest.mark.parametrize(
    ("simulation", "message"),
    [
        ({"paths": 10**12}, "simulation.paths.* limit of 16,777,216"),
        ({"paths": 10**7, "block_paths": 1}, "chunks, above the limit of 5,000,000"),
        ({"grid": "20001x1D"}, "at most 20,000 dates"),
    ],
)
def test_a_job_beyond_the_limits_is_refused_before_anything_is_written(client, tmp_path, simulation, message):
    job = nightly_job().with_settings({"simulation": simulation})
    with pytest.raises(InputError, match=message):
        cvagraph.check(job)
    with pytest.raises(InputError, match=message):
        cvagraph.run(job, tmp_path / "run", client)
    assert not (tmp_path / "run").exists()


def test_tables_beyond_the_limits_are_refused_unread(tmp_path):
    job = saved(nightly_job(), tmp_path)
    with (job / "trades.csv").open("ab") as trades, (job / "curves.csv").open("ab") as curves:
        trades.write(b"x\n" * 5_000_001)
        curves.truncate(3 << 30)
    with pytest.raises(InputError) as refusal:
        cvagraph.check(job)
    assert "curves.csv: is larger than 2 GB" in str(refusal.value)
    assert "trades.csv: has more than 5,000,000 rows" in str(refusal.value)
