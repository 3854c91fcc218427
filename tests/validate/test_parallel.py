import multiprocessing
import os
import socket

import psutil
import pytest
from distributed import LocalCluster

from heatflex import parallel as spreading
from heatflex.errors import InputError
from heatflex.parallel import map_parallel
from heatflex.site import change_site
from heatflex.workflows.validate.gate import validate
from tests.validate import jobs
from tests.validate.trials import QUICK_SITE, short_trial


def local_cluster(workers):
    return LocalCluster(
        n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )


def test_results_come_in_the_order_of_the_jobs_from_other_processes():
    shares = []
    results = map_parallel(jobs.nap, [0.3, 0, 0.1, 0], workers=2, progress=shares.append)
    assert [seconds for seconds, _ in results] == [0.3, 0, 0.1, 0]
    assert os.getpid() not in {pid for _, pid in results}
    assert shares == [0.25, 0.5, 0.75, 1.0]
    assert map_parallel(jobs.nap, []) == []


@pytest.mark.timeout(120)
@pytest.mark.parametrize(
    ("function", "message"), [(jobs.refuse_or_nap, "no time given"), (jobs.die, "process died")]
)
def test_a_failure_ends_the_other_jobs_and_leaves_no_worker(function, message):
    others = set(multiprocessing.active_children())
    with pytest.raises(InputError, match=message):
        map_parallel(function, [3600, 0, 3600], workers=2)
    assert set(multiprocessing.active_children()) <= others


def test_a_cluster_that_loses_a_worker_gives_the_same_verdict():
    trial = short_trial(0.5, names=["twin", "draw 1", "cold snap"])
    candidate = change_site(QUICK_SITE, {"tracker.kp": 200})
    lost = []
    with local_cluster(2) as cluster:

        def lose_a_busy_worker(_share):
            states = cluster.scheduler.workers.values()
            if not lost:
                busy = next(state for state in list(states) if state.processing)
                nanny = cluster.workers[busy.name]
                # As when its machine fails: nothing brings it back.
                nanny.process.on_exit = None
                lost.append(nanny.pid)
                psutil.Process(nanny.pid).kill()

        address = cluster.scheduler_address
        there = validate(trial, candidate, scheduler=address, progress=lose_a_busy_worker)
        assert len(cluster.scheduler.workers) == 1
    assert there.verdict == validate(trial, candidate, workers=1).verdict
    assert not there.verdict.accepted


def test_a_scheduler_that_is_absent_or_has_no_worker_is_named(monkeypatch):
    monkeypatch.setattr(spreading, "WAIT_FOR_WORKER_S", 0.2)
    with local_cluster(0) as cluster, pytest.raises(InputError, match="has no worker"):
        map_parallel(abs, [1], scheduler=cluster.scheduler_address)
    monkeypatch.setattr(spreading, "CONNECT_S", 0.2)
    with socket.socket() as ours, pytest.raises(InputError, match="no Dask scheduler answers"):
        ours.bind(("127.0.0.1", 0))
        map_parallel(abs, [1], scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
