import pickle
import warnings

import numpy as np
import pytest
import xarray
from hypothesis import given, settings
from hypothesis import strategies as st

from cvagraph_storage.cube import Cube, Variable
from cvagraph_storage.folder import RunFolder, StoreError

DATES = np.array(["2025-01-15", "2025-07-15", "2026-01-15"], "datetime64[D]")
NAMES = ["Société", "=1+1", "B", "C", "D"]
AXES = ("netting_set", "time", "path")


def new_cube(location, chunks=(2, 3, 16), paths=40):
    cube = Cube(RunFolder(location))
    cube.create(
        {
            "netting_set": np.array(NAMES),
            "factor": np.array([], object),
            "time": np.array([0, 0.5, 1]),
            "date": DATES,
            "path": np.arange(paths),
        },
        [
            Variable("value", AXES, chunks, np.float32, "EUR", "value"),
            Variable("level", ("factor", "time", "path"), (1, 3, 16), np.float64, "1", "level"),
        ],
        {"currency": "EUR"},
    )
    return cube


def random_values(paths=40):
    return np.random.default_rng(1).normal(size=(5, 3, paths)).astype(np.float32)


def test_plain_xarray_opens_the_cube_lazily_and_without_warnings(tmp_path):
    cube, values = new_cube(tmp_path), random_values()
    values[2:4] = 0
    cube.write("value", (0, 0, 0), values)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plain = xarray.open_zarr(tmp_path / "cube.zarr")
    assert plain.value.chunks == ((2, 2, 1), (3,), (16, 16, 8))
    np.testing.assert_array_equal(plain.value, values)
    np.testing.assert_array_equal(plain.value.date, DATES)
    assert list(plain.netting_set.values) == NAMES
    assert plain.value.units == "EUR"
    xarray.testing.assert_identical(cube.open(), plain)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.tuples(st.integers(1, 6), st.integers(1, 4), st.integers(7, 50)), st.data())
def test_any_region_reads_back_as_numpy_slices_it(tmp_path_factory, chunks, data):
    cube, values = new_cube(tmp_path_factory.mktemp("cube"), chunks), random_values()
    cube.write("value", (0, 0, 0), values.astype(float))
    region = tuple(slice(data.draw(st.integers(0, n)), data.draw(st.integers(0, n))) for n in values.shape)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(cube)).read("value", *region), values[region])


@pytest.mark.parametrize(
    ("start", "shape"), [((1, 0, 0), (2, 3, 16)), ((0, 0, 0), (2, 3, 8)), ((4, 0, 32), (2, 3, 16))]
)
def test_a_region_that_is_not_whole_chunks_is_refused(tmp_path, start, shape):
    with pytest.raises(ValueError, match="not whole"):
        new_cube(tmp_path).write("value", start, np.ones(shape))


@pytest.mark.parametrize("values", [random_values(), np.zeros((5, 3, 40))], ids=["values", "zeros"])
@pytest.mark.parametrize(
    "harm",
    [
        lambda file: file.unlink(),
        lambda file: file.write_bytes(b""),
        lambda file: file.write_bytes(bytes(4)),
        lambda file: file.write_bytes(file.read_bytes()[:-5]),
        lambda file: file.write_bytes(file.read_bytes()[:9] + b"?" + file.read_bytes()[10:]),
        lambda file: file.write_bytes((file.parents[4] / "time/c/0").read_bytes()),
    ],
    ids=["lost", "empty", "zeroed", "cut", "changed", "another array's"],
)
def test_a_lost_or_damaged_chunk_is_an_error_and_never_a_number(tmp_path, values, harm):
    cube = new_cube(tmp_path)
    cube.write("value", (0, 0, 0), values)
    harm(tmp_path / "cube.zarr/value/c/1/0/2")
    np.testing.assert_array_equal(cube.read("value", slice(2)), values[:2])
    with pytest.raises(StoreError, match=r"value/c/1/0/2 is (missing|damaged)"):
        cube.read("value")
    with pytest.raises(StoreError):
        cube.open().value.mean().compute()


def test_a_chunk_of_zeros_takes_next_to_no_space(tmp_path):
    cube = new_cube(tmp_path, (5, 3, 50_000), 50_000)
    (key,) = cube.write("value", (0, 0, 0), np.zeros((5, 3, 50_000)))
    assert (tmp_path / "cube.zarr" / key).stat().st_size < 200
    assert not cube.read("value").any()


def test_a_write_returns_the_checksums_of_what_is_stored(tmp_path):
    cube = new_cube(tmp_path)
    receipt = cube.write("value", (0, 0, 0), random_values())
    assert list(receipt) == cube.layout("value").chunk_keys()
    for key, checksum in receipt.items():
        cube.confirm(key, checksum)
    with pytest.raises(StoreError, match="not the chunk that was written"):
        cube.confirm("value/c/0/0/0", receipt["value/c/0/0/1"])


def test_a_resized_cube_keeps_its_paths_and_takes_more(tmp_path):
    cube, values = new_cube(tmp_path, paths=32), random_values(70)
    cube.write("value", (0, 0, 0), values[..., :32])
    cube.resize(70)
    cube.write("value", (0, 0, 32), values[..., 32:])
    plain = xarray.open_zarr(tmp_path / "cube.zarr")
    np.testing.assert_array_equal(plain.value, values)
    np.testing.assert_array_equal(plain.path, np.arange(70))
