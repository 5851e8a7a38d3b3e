import json
import os
import shutil
import signal
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import fastepi as fe
from fastepi.sweep import compute, recipe, releases
from fastepi.sweep import store as stores
from tests.sweep.cases import START, TIMES, TOY, contents, long_sweep

posix = pytest.mark.skipif(os.name != "posix", reason="uses signals and resource limits")
GRID = {"k": [0.5, 1.0, 2.0], "c": [0.0, 3.0]}


def child(code, store):
    script = f"import sys; from tests.sweep.cases import *; store = sys.argv[1]\n{code}"
    command = [sys.executable, "-c", script, str(store)]
    return subprocess.Popen(command, cwd=Path(__file__).parents[2], stderr=subprocess.PIPE)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    store = tmp_path_factory.mktemp("unbroken") / "store"
    long_sweep(store=store)
    return store


@pytest.fixture
def computed(monkeypatch):
    """The numbers of the pieces that get computed."""
    numbers, original = [], compute.PieceTask.__call__

    def counting(task, number):
        numbers.append(number)
        return original(task, number)

    monkeypatch.setattr(compute.PieceTask, "__call__", counting)
    return numbers


def test_plain_xarray_reads_what_the_same_sweep_gives_in_memory(unbroken):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        plain, ours = xr.open_zarr(unbroken), fe.open_sweep(unbroken)
    expected = long_sweep(piece_size=None)
    xr.testing.assert_identical(plain.load(), expected)
    xr.testing.assert_identical(ours.load(), expected)
    xr.testing.assert_identical(fe.rerun_sweep(unbroken), expected)


@pytest.mark.parametrize("piece_size", [2, 7])
@pytest.mark.parametrize(
    "design",
    [GRID, fe.Design.random({"k": (1, 2)}, 3), pd.DataFrame({"a/b c": ["é", "=1"], "k": [1, 2]})],
)
def test_every_design_is_stored_with_its_starts(design, piece_size, tmp_path, computed):
    arguments = (TOY, design, (0, 1), {"x": [1, 2, 3], "y": 1}, None)
    expected = fe.sweep(*arguments, t_eval=TIMES)
    stored = fe.sweep(*arguments, t_eval=TIMES, store=tmp_path, piece_size=piece_size)
    xr.testing.assert_identical(stored.load(), expected)
    computed.clear()
    xr.testing.assert_identical(fe.rerun_sweep(tmp_path, store=tmp_path).load(), expected)
    assert not computed


def test_names_that_a_file_system_would_confuse_get_folders_of_their_own(tmp_path):
    names = ["A", "a", "Final", "con", "β"]
    model = fe.Model.from_equations({"x": "+".join(names)}, parameters=dict.fromkeys(names, 0))
    grid = {name: [10.0**i] for i, name in enumerate(names)}
    ds = fe.sweep(model, grid, (0, 1), [0], store=tmp_path)
    assert ds["final"].dims == (*names, "state")
    assert xr.open_zarr(tmp_path)["final"].dims == ("A", "a_", "Final_", "con_", "β", "state")
    assert ds["final"].values.item() == pytest.approx(11111)


@posix
def test_after_a_real_kill_the_same_call_ends_bit_identical(unbroken, tmp_path, computed):
    store = tmp_path / "store"
    slow_disk = "import os, time; os.fsync = lambda file: time.sleep(0.01)\n"
    with child(slow_disk + "long_sweep(store=store)", store) as process:
        try:
            while not (store / "status/c/5").exists():
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.002)
            with pytest.raises(fe.StoreError, match="Another process"):
                long_sweep(store=store)
        finally:
            process.send_signal(signal.SIGKILL)
    assert process.returncode == -signal.SIGKILL

    partial, whole = xr.open_zarr(store).load(), xr.open_zarr(unbroken).load()
    done = partial["status"].values != 255
    assert 600 <= done.sum() < 4000
    assert np.array_equal(partial["final"][done], whole["final"][done])
    assert partial["final"][done.sum() + 100 :].isnull().all()
    assert partial["band"].isnull().all()
    with pytest.warns(UserWarning, match="unfinished"):
        fe.open_sweep(store)

    long_sweep(store=store, piece_size=999, threads=1)
    assert contents(store) == contents(unbroken)
    assert 0 not in computed


@posix
def test_after_a_write_that_does_not_fit_the_sweep_resumes(unbroken, tmp_path):
    store = tmp_path / "store"
    code = """
import resource
from fastepi.sweep.store import StoreSink
write = StoreSink._write
def filling(sink, piece):
    if piece.number == 3:
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))  # a coordinate fits, `final` not
    write(sink, piece)
StoreSink._write = filling
long_sweep(store=store)
"""
    with child(code, store) as process:
        errors = process.stderr.read().decode()
    assert "StoreError" in errors.splitlines()[-1]
    assert "make room" in errors
    partial = xr.open_zarr(store).load()
    assert partial["status"].values.tolist() == [0] * 300 + [255] * 3700
    assert partial["final"][300:].isnull().all()
    assert partial["k"][300:].isnull().all()
    fe.rerun_sweep(store, store=store)
    assert contents(store) == contents(unbroken)


def test_it_resumes_from_every_instant_of_writing(tmp_path, monkeypatch):
    store, snapshots, replace = tmp_path / "store", [], os.replace

    def recording(source, target):
        snapshots.append(shutil.copytree(store, tmp_path / str(len(snapshots))))
        replace(source, target)

    monkeypatch.setattr(stores, "_CHECKPOINT_SECONDS", 0)
    monkeypatch.setattr(os, "fsync", lambda file: None)
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", recording)
        long_sweep(n=8, piece_size=4, store=store)
    assert len(snapshots) > 20
    for snapshot in snapshots:
        long_sweep(n=8, piece_size=4, store=snapshot)
        assert contents(snapshot) == contents(store)


def test_only_damaged_or_lost_pieces_are_computed_again(unbroken, tmp_path, computed):
    store = shutil.copytree(unbroken, tmp_path / "store")
    (store / "final/c/2/0").write_bytes(bytes(1604))
    (store / "k/c/7").write_bytes(b"")
    (store / "final/c/9/0").unlink()
    with pytest.raises(ValueError, match="checksum"):
        xr.open_zarr(store)["final"].load()
    cut_short = pytest.warns(UserWarning, match="damaged: files of k ")
    with cut_short, pytest.warns(UserWarning, match="1 of its 40 pieces"):
        fe.open_sweep(store)
    long_sweep(store=store)
    assert computed == [2, 7, 9]
    assert contents(store) == contents(unbroken)


def interrupted(store, monkeypatch, at=3):
    original = compute.PieceTask.__call__

    def interrupting(task, number):
        if number == at:
            raise KeyboardInterrupt
        return original(task, number)

    with monkeypatch.context() as patch:
        patch.setattr(compute.PieceTask, "__call__", interrupting)
        with pytest.raises(KeyboardInterrupt):
            long_sweep(n=1500, piece_size=300, store=store)


@pytest.mark.parametrize("lost", ["final/c/0/0", ".fastepi/bands.npz"])
def test_bands_count_each_run_once_whatever_was_lost(lost, tmp_path, monkeypatch):
    interrupted(tmp_path, monkeypatch)
    (tmp_path / lost).write_bytes((tmp_path / lost).read_bytes()[:100])
    resumed = long_sweep(n=1500, store=tmp_path)
    xr.testing.assert_identical(resumed.load(), long_sweep(n=1500))


def test_resuming_under_another_release_warns(tmp_path, monkeypatch):
    interrupted(tmp_path, monkeypatch)
    monkeypatch.setattr(recipe, "__version__", "99")
    with pytest.warns(UserWarning, match=f"begun by fastepi {fe.__version__}"):
        assert not long_sweep(n=1500, store=tmp_path)["status"].any()


def test_a_store_whose_r0_ignored_its_starts_opens_and_resumes_with_a_warning(
    tmp_path, monkeypatch
):
    equations = {"S": "-b*S*I", "I": "b*S*I - I/10", "R": "I/10"}
    model = fe.Model.from_equations(equations, {"b": 1e-3}, infected=["I"], initial={"S": 100})
    designs = {"wrong": {"S": [100, 300]}, "right": {"b": [1e-3, 3e-3], "S": [100]}}

    def run(name):
        return fe.sweep(model, designs[name], outputs="r0", store=tmp_path / name, piece_size=1)

    monkeypatch.setattr(recipe, "__version__", "0.1.0")
    monkeypatch.setattr(releases, "__version__", "0.1.0")
    run("wrong"), run("right")
    monkeypatch.setattr(recipe, "__version__", "0.2.0")
    monkeypatch.setattr(releases, "__version__", "0.2.0")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fe.open_sweep(tmp_path / "right"), run("right")
    for call in (lambda: fe.open_sweep(tmp_path / "wrong"), lambda: run("wrong")):
        with pytest.warns(UserWarning, match="r0 that fastepi 0.1.0 wrote .* is wrong") as caught:
            call()
        assert [warning.filename for warning in caught] == [__file__]
    (tmp_path / "wrong/status/c/1").unlink()
    with pytest.warns(UserWarning, match="begun by"), pytest.warns(UserWarning, match="is wrong"):
        np.testing.assert_allclose(run("wrong")["r0"], [1, 3])


def test_failures_are_reported_again_when_a_store_is_taken_up(tmp_path):
    for _ in range(2):
        with pytest.warns(fe.IntegrationWarning, match="1 of 2 runs failed"):
            fe.sweep(TOY, {"a": [0, 2]}, (0, 1), START, store=tmp_path)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"model": fe.Model.from_equations({"x": "-k*x", "y": "c"}, {"k": 1, "c": 0})}, "model"),
        ({"params": {"a": 0.5}}, r"a \(0.0, now 0.5\)"),
        ({"design": {"k": [0.5, 1.0, 2.5], "c": [0.0, 3.0]}}, "design"),
        ({"design": dict(reversed(GRID.items()))}, "design"),
        ({"t_span": (0, 2)}, "t_span"),
        ({"y0": [2.0, 1.5]}, "y0"),
        ({"t_eval": TIMES}, "outputs"),
        ({"rtol": 1e-5}, "solver"),
    ],
)
def test_a_store_of_another_sweep_is_refused_and_left_untouched(changes, named, tmp_path):
    arguments = {"model": TOY, "design": GRID, "t_span": (0, 1), "y0": START, "store": tmp_path}
    fe.sweep(**arguments)
    before = contents(tmp_path), tmp_path.stat().st_mtime_ns
    with pytest.raises(fe.StoreError, match=f"differs in: {named}"):
        fe.sweep(**arguments | changes)
    assert (contents(tmp_path), tmp_path.stat().st_mtime_ns) == before


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("store", "a file"),
        ("store/thesis.tex", "years of work"),
        ("store/zarr.json", '{"zarr_format": 3, "node_type": "group", "attributes": {}}'),
        ("store/zarr.json", "[not JSON"),
    ],
)
def test_something_that_is_not_a_store_is_never_written_over(name, text, tmp_path):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text(text)
    with pytest.raises(fe.StoreError, match="left untouched"):
        fe.sweep(TOY, GRID, (0, 1), START, store=tmp_path / "store")
    with pytest.raises(fe.StoreError, match="not a fastepi sweep"):
        fe.open_sweep(tmp_path / "store")
    assert contents(tmp_path) == {name: text.encode()}


def test_a_copy_that_xarray_wrote_is_not_written_into(tmp_path):
    fe.sweep(TOY, GRID, (0, 1), START).to_zarr(tmp_path, consolidated=False)
    before = contents(tmp_path)
    with pytest.raises(fe.StoreError, match="rewritten by another program"):
        fe.sweep(TOY, GRID, (0, 1), START, store=tmp_path)
    assert contents(tmp_path) == before


def test_a_later_format_is_refused_with_advice(unbroken, tmp_path):
    store = shutil.copytree(unbroken, tmp_path / "store")
    header = json.loads((store / "zarr.json").read_text())
    header["attributes"]["fastepi_format"] = 4
    (store / "zarr.json").write_text(json.dumps(header))
    with pytest.raises(fe.StoreError, match="upgrade"):
        fe.open_sweep(store)


def test_a_missing_extra_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr", None)
    with pytest.raises(fe.MissingExtraError, match=r"fastepi\[zarr\]"):
        fe.sweep(TOY, GRID, (0, 1), START, store=tmp_path)


def test_only_the_first_releases_stores_resume_with_a_write_they_lack(tmp_path, monkeypatch):
    def fun(t, y, k):
        if t > 9:
            y[0] /= 2
        return [k]

    model = fe.Model.from_function(fun, ["x"], {"k": 1})
    arguments = {"k": [1, 2]}, (0, 3), [0]
    as_recorded = fe.Model.from_equations(model.equations, model.parameters)
    fe.sweep(as_recorded, *arguments, store=tmp_path / "new", piece_size=1)
    with pytest.raises(fe.StoreError, match="model"):
        fe.sweep(model, *arguments, store=tmp_path / "new")
    with monkeypatch.context() as patch:
        patch.setattr(recipe, "__version__", "0.1.0")
        fe.sweep(as_recorded, *arguments, store=tmp_path / "old", piece_size=1)
    (tmp_path / "old/status/c/1").unlink()
    with pytest.warns(UserWarning, match="begun by fastepi 0.1.0"):
        resumed = fe.sweep(model, *arguments, store=tmp_path / "old")
    np.testing.assert_allclose(resumed["final"], [[3], [6]])
