"""On a cluster of two processes on the loopback interface."""

import os
import threading

import dask.array as da
import distributed
import numpy as np
import pytest

import semismooth as ss
from tests.imaging.rof import Model, picture


@pytest.fixture(scope="module")
def cluster():
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        silence_logs=100,
    ) as cluster:
        yield cluster


def test_a_client_is_used_and_gives_the_result_of_threads(cluster):
    array = da.from_array(picture((60, 70)), 25)
    expected = ss.distributed.denoise(array, 0.1, block=30, tol=1e-4).x.compute()
    with distributed.Client(cluster), distributed.get_task_stream() as stream:
        x = ss.distributed.denoise(array, 0.1, block=30, tol=1e-4).x.compute()
    assert any("advance" in str(task["key"]) for task in stream.data)
    np.testing.assert_array_equal(x, expected)


def test_the_command_takes_the_address_of_a_scheduler(cluster, tmp_path):
    from semismooth.cli import main

    np.save(tmp_path / "a.npy", picture((20, 30)))
    files = [str(tmp_path / name) for name in ("a.npy", "b.npy")]
    assert main(["denoise", *files, "-w", "0.1", "--scheduler", cluster.scheduler_address]) == 0
    np.testing.assert_allclose(np.load(files[1]), ss.denoise(picture((20, 30)), 0.1).x, atol=2e-3)


def test_the_solve_survives_a_worker_that_is_killed_in_a_round(cluster, tmp_path):
    image = picture((100, 100))
    with distributed.Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
        done = threading.Event()

        def kill_when_a_later_round_has_begun():
            import psutil

            seen = set()
            while not done.wait(0.001):
                seen |= {path.name for path in tmp_path.glob("*/*")}
                if len(seen) > 3 and any(client.processing().values()):
                    psutil.Process(victim).kill()
                    return

        killer = threading.Thread(target=kill_when_a_later_round_has_begun)
        killer.start()
        try:
            result = ss.distributed.denoise(
                da.from_array(image, 64), 0.1, block=50, halo=16, tol=1e-5, scratch=tmp_path
            )
        finally:
            done.set()
            killer.join()
        assert victim not in client.run(os.getpid).values()
        assert result.success
        assert Model(image, 0.1).gap(result.x, result.dual) <= 1e-5
