import os
import signal
import socket
import sys
from contextlib import closing
from itertools import count, islice
from unittest import mock

import pytest
import xarray as xr
from distributed import Client, LocalCluster

import fastepi as fe
from fastepi._executor import run_tasks
from fastepi.sweep.sinks import Sink
from tests.sweep.cases import contents, long_sweep


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            local_directory=str(tmp_path_factory.mktemp("dask")),
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_results_come_in_order_from_an_endless_supply_of_pieces(client):
    pieces = count()
    with closing(run_tasks(lambda n: (n * n, os.getpid()), pieces, client=client)) as results:
        squares, workers = zip(*islice(results, 30), strict=True)
    assert list(squares) == [n * n for n in range(30)]
    assert os.getpid() not in workers
    assert next(pieces) <= 30 + 6


def test_a_tasks_error_reaches_the_caller(client):
    with pytest.raises(ZeroDivisionError):
        list(run_tasks(lambda n: 1 / n, [1, 0], client=client))


def test_another_release_on_a_worker_is_refused(client):
    import cloudpickle

    from fastepi._executor import _unpack

    with pytest.raises(fe.FastepiError, match="same version"):
        client.submit(_unpack, cloudpickle.dumps(1), "0.0.0-other").result()


def test_by_address_the_results_are_the_local_ones_and_each_worker_compiles_once(client):
    def count_compilations():
        from fastepi.engine.kernel import compiled

        compiled.disk_cache.read = lambda name: None
        compiled._compile = mock.Mock(wraps=compiled._compile)

    def compilations():
        from fastepi.engine.kernel import compiled

        return compiled._compile.call_count

    client.run(count_compilations)
    xr.testing.assert_identical(long_sweep(client=client.scheduler.address), long_sweep())
    assert max(client.run(compilations).values()) == 1


def test_a_worker_killed_in_mid_run_changes_nothing(client, tmp_path, monkeypatch):
    long_sweep(store=tmp_path / "local")
    workers, add = set(client.run(os.getpid).values()), Sink.add

    def killing(sink, piece):
        if piece.number == 5:
            os.kill(min(workers), signal.SIGKILL if os.name == "posix" else signal.SIGTERM)
        add(sink, piece)

    monkeypatch.setattr(Sink, "add", killing)
    long_sweep(store=tmp_path / "cluster", client=client)
    assert min(workers) not in client.run(os.getpid).values()
    assert contents(tmp_path / "cluster") == contents(tmp_path / "local")


def test_an_address_where_nothing_answers_is_explained(monkeypatch):
    monkeypatch.setattr("fastepi._executor._CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(fe.InputError, match="No Dask scheduler answers"):
            long_sweep(client=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


def test_a_missing_extra_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(fe.MissingExtraError, match=r"fastepi\[dask\]"):
        long_sweep(client=object())
