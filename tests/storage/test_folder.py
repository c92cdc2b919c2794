"""A run's folder, its lease and its manifest behave alike on a disk and on S3."""

import ast
import io
import json
import pickle
import subprocess
import sys
import threading
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from cvagraph_storage import lease
from cvagraph_storage.folder import MissingFileError, RunFolder, StoreError
from cvagraph_storage.lease import FolderInUseError, hold
from cvagraph_storage.manifest import FORMAT_VERSION, is_intact, read_manifest, write_manifest
from tests.stores import s3  # noqa: F401


@pytest.fixture(params=["disk", "s3"])
def folder(request, tmp_path):
    root = tmp_path if request.param == "disk" else request.getfixturevalue("s3")
    return RunFolder(f"{root}/night [1] {uuid.uuid4().hex}")


@pytest.fixture
def quick_leases(monkeypatch):
    monkeypatch.setattr(lease, "HEARTBEAT_SECONDS", 0.05)
    monkeypatch.setattr(lease, "EXPIRY_SECONDS", 0.3)


def test_what_is_written_is_listed_read_back_and_removed(folder):
    assert folder.list() == []
    arrays = {"file": np.arange(3.0), "names": np.array(["é", "b"])}
    folder.write_json("a/b/é.json", {"x": 1})
    folder.write_arrays("a/c.npz", arrays)
    folder.write_bytes("ab", b"kept")
    travelled = pickle.loads(pickle.dumps(folder))
    assert travelled.list("a") == ["b", "c.npz"]
    assert travelled.read_json("a/b/é.json") == {"x": 1}
    np.testing.assert_equal(travelled.read_arrays("a/c.npz"), arrays)
    folder.remove("a")
    folder.remove("never there")
    assert folder.list() == ["ab"]
    assert not folder.exists("a/c.npz")
    with pytest.raises(MissingFileError, match=r"c\.npz is missing"):
        folder.read_bytes("a/c.npz")


def test_a_copied_file_outlives_its_source_and_does_not_follow_it(folder):
    source, copy = folder / "old", folder / "new"
    source.write_bytes("a/b", b"first")
    copy.copy_from(source, "a/b")
    source.write_bytes("a/b", b"second")
    source.remove()
    assert copy.read_bytes("a/b") == b"first"


def test_a_relative_path_is_fixed_before_it_travels(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert RunFolder("out").url == RunFolder(f"file://{tmp_path}/out").url == str(tmp_path.resolve() / "out")


@pytest.mark.parametrize("name", ["../beside", "/absolute", "a/../../b"])
def test_a_name_cannot_lead_out_of_the_folder(tmp_path, name):
    with pytest.raises(StoreError, match="not a name within"):
        RunFolder(tmp_path / "run").exists(name)


def test_pickled_and_damaged_arrays_are_refused(tmp_path):
    pickled = io.BytesIO()
    np.savez(pickled, x=np.array([{}], object))
    for data in (pickled.getvalue(), pickled.getvalue()[:40], b""):
        (tmp_path / "x.npz").write_bytes(data)
        with pytest.raises(StoreError, match="damaged"):
            RunFolder(tmp_path).read_arrays("x.npz")


def test_a_store_that_cannot_be_written_is_explained(tmp_path, s3):  # noqa: F811
    (tmp_path / "file").touch()
    with pytest.raises(StoreError, match="A file stands where a folder is needed"):
        RunFolder(tmp_path / "file/run").write_bytes("a", b"")
    with pytest.raises(StoreError, match=r"Cannot write s3://absent/run/a: .*bucket"):
        RunFolder("s3://absent/run").write_bytes("a", b"")
    with pytest.raises(StoreError, match="Protocol not known"):
        RunFolder("s4://bucket/run").write_bytes("a", b"")


def test_a_manifest_carries_its_format_and_shows_a_change(folder):
    write_manifest(folder, {"state": "complete"})
    manifest = read_manifest(folder)
    assert (manifest["format_version"], manifest["state"]) == (FORMAT_VERSION, "complete")
    assert is_intact(manifest)
    assert not is_intact(manifest | {"state": "running"})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "holds no run"),
        (b'{"format_ver', "not JSON"),
        (b"[]", "no format_version"),
        (b'{"format_version": 99}', "Upgrade cvagraph"),
    ],
)
def test_a_manifest_that_cannot_be_used_says_why(tmp_path, content, message):
    if content:
        (tmp_path / "manifest.json").write_bytes(content)
    with pytest.raises(StoreError, match=message):
        read_manifest(RunFolder(tmp_path))


def test_of_several_writers_at_once_one_gets_the_folder(folder):
    everyone_has_tried = threading.Barrier(4)

    def enter(_):
        try:
            with hold(folder):
                everyone_has_tried.wait(60)
                return True
        except FolderInUseError:
            everyone_has_tried.wait(60)
            return False

    with ThreadPoolExecutor(4) as pool:
        assert sum(pool.map(enter, range(4))) == 1
    assert folder.list() == []


def test_a_live_writer_on_another_machine_keeps_the_folder(folder, monkeypatch):
    monkeypatch.setattr(lease, "HEARTBEAT_SECONDS", 0.05)
    with hold(folder) as first:
        monkeypatch.setattr(lease, "_machine", lambda: "another")
        with pytest.raises(FolderInUseError, match="Another run is writing"), hold(folder):
            pass
        first.confirm()


@pytest.mark.parametrize("left", [b"", json.dumps({"machine": "another", "pid": 1, "token": "old"}).encode()])
def test_a_silent_writer_loses_the_folder_and_can_tell(folder, quick_leases, left):
    folder.write_bytes(".lease-1", left)
    with hold(folder) as second:
        second.confirm()
        with pytest.raises(FolderInUseError, match="taken over"):
            lease.Lease(folder, 1, "old").confirm()


def test_the_folder_of_a_process_that_died_here_is_free_without_a_wait(tmp_path, monkeypatch):
    crash = (
        "import os, sys; from cvagraph_storage import folder, lease\n"
        "with lease.hold(folder.RunFolder(sys.argv[1])): os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", crash, tmp_path], check=True)
    assert Path(tmp_path, ".lease-1").exists()
    monkeypatch.setattr(lease, "HEARTBEAT_SECONDS", 1e9)
    monkeypatch.delattr(lease, "EXPIRY_SECONDS")
    with hold(RunFolder(tmp_path)) as taken:
        assert taken.is_held()


def test_threads_that_read_arrays_never_meet_in_pythons_parser(tmp_path, monkeypatch):
    folder, parse, inside, crowds = RunFolder(tmp_path), ast.parse, [], []
    folder.write_arrays("a.npz", {"numbers": np.arange(3)})

    def slow_parse(*source, **options):
        inside.append(source)
        time.sleep(0.01)
        crowds.append(len(inside))
        inside.pop()
        return parse(*source, **options)

    with monkeypatch.context() as patch, ThreadPoolExecutor(4) as threads:
        patch.setattr(ast, "parse", slow_parse)
        found = list(threads.map(folder.read_arrays, ["a.npz"] * 8))
    assert [arrays["numbers"].sum() for arrays in found] == [3] * 8
    assert max(crowds) == 1
