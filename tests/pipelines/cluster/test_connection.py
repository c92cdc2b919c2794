import os
import subprocess
import sys

import psutil
import pytest
from distributed import default_client
from threadpoolctl import threadpool_info

from cvagraph.cluster.connection import connect
from cvagraph_core.problems import CvagraphError


def listening(process):
    family = [process, *process.children(recursive=True)]
    return {c.laddr for member in family for c in member.net_connections() if c.status == "LISTEN"}


def test_two_local_clusters_work_at_once_and_neither_becomes_the_default():
    with connect() as first:
        with connect() as second:
            assert second.submit(os.getpid).result() == os.getpid()
            with pytest.raises(ValueError, match="No clients"):
                default_client()
        assert first.submit(abs, -2).result() == 2
        assert {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"} <= {1}


@pytest.mark.parametrize("options", [{}, {"workers": 1}, {"dashboard": True}], ids=str)
def test_a_local_cluster_listens_on_loopback_only(options):
    before = listening(psutil.Process())
    with connect(**options) as client:
        assert {address.ip for address in listening(psutil.Process()) - before} == {"127.0.0.1"}
        assert (client.submit(os.getpid).result() != os.getpid()) == ("workers" in options)


def test_a_client_that_is_passed_in_is_left_open():
    with connect() as mine:
        with connect(mine) as borrowed:
            assert borrowed is mine
        assert mine.submit(abs, -1).result() == 1


def test_a_local_cluster_is_silent_even_when_a_task_fails_and_does_not_import_bokeh():
    script = (
        "import sys\nfrom cvagraph.cluster.connection import connect\n"
        "with connect() as client: assert client.submit(int, 'x').exception()\n"
        "print('bokeh' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("False\n", "")


@pytest.mark.parametrize("options", [{"workers": 0}, {"workers": 2, "scheduler": "tcp://127.0.0.1:1"}])
def test_a_cluster_that_cannot_be_meant_is_refused(options):
    with pytest.raises(CvagraphError, match="worker"), connect(**options):
        pass
