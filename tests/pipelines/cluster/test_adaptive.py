"""A cluster that sizes itself by the work that it can see."""

import time

from cvagraph.cluster.connection import connect
from cvagraph.cluster.executor import ClusterExecutor


def test_an_adaptive_cluster_is_shown_enough_work_to_grow(monkeypatch):
    monkeypatch.setattr("cvagraph.cluster.connection.CPU_COUNT", 1)
    with connect() as client:
        executor, wanted = ClusterExecutor(client), []
        tasks = (executor.submit("value", time.sleep, 0.5) for _ in range(100))
        for _ in executor.results("value", tasks, 100):
            wanted.append(client.sync(client.scheduler.adaptive_target))
            if len(wanted) == 2:
                break
    assert max(wanted) >= 5  # Dask asks for a worker for each five seconds of work that wait
