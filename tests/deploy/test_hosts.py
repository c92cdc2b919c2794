"""deploy/hosts.sh on real, separate hosts: mutual TLS between them, and the run on an S3 server."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

import cvagraph
from cvagraph.cli.commands.demo import SAMPLE_BOOK
from tests.deploy.network import ADDRESSES, Network, private_network
from tests.nightly_job import saved
from tests.stores import BUCKET, s3_environment, s3_server, wait_until

DEPLOY = Path(__file__).parents[2] / "deploy"
WORKERS = ("first-worker", "second-worker")
HOSTS = [ADDRESSES[host] for host in ("scheduler", *WORKERS)]

ASK_THE_SCHEDULER = """
import asyncio, ssl, sys
from distributed.comm import connect

async def ask(address, certificate):
    context = ssl.create_default_context(cafile=sys.argv[2])
    context.check_hostname = False
    if certificate:
        context.load_cert_chain(f"{certificate}/cert.pem", f"{certificate}/key.pem")
    try:
        comm = await connect(address, timeout=2 if certificate != sys.argv[3] else 60, ssl_context=context)
        await comm.write({"op": "identity"})
        return (await comm.read())["type"]
    except OSError:
        return "refused"

async def main(tls):
    attempts = [(tls, sys.argv[3]), (tls, None), (tls, sys.argv[4]), (tls.replace("tls", "tcp"), None)]
    print(*await asyncio.gather(*(ask(*attempt) for attempt in attempts)))

asyncio.run(main(sys.argv[1]))
"""
PRINT_MANIFEST = """
import sys
from cvagraph_storage.folder import RunFolder
print(RunFolder(sys.argv[1]).read_bytes("manifest.json").decode())
"""


@dataclass(frozen=True)
class Cluster:
    network: Network
    folder: Path
    environment: dict[str, str]
    address: str

    def client(self, *command):
        through_node = [*self.network.on("client"), DEPLOY / "node.sh", "client", sys.executable, *command]
        return subprocess.Popen(through_node, env=self.environment, stdout=subprocess.PIPE, text=True)

    def output(self, *command):
        with self.client(*command) as process:
            text = process.communicate(timeout=600)[0]
        assert process.returncode == 0
        return text

    def requests(self, host, containing):
        """The store's log of what `host` asked of it."""
        lines = (self.folder / "s3.log").read_text().splitlines()
        return [line for line in lines if line.startswith(ADDRESSES[host]) and containing in line]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hosts")
    with (
        private_network() as network,
        s3_server(folder / "s3.log", ADDRESSES["store"], network.on("store")) as endpoint,
    ):
        environment = {
            **os.environ,
            **s3_environment(endpoint),
            "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
            "CVAGRAPH_REMOTE": str(network.remote_shell(folder / "ssh")),
            "CVAGRAPH_HOME": str(folder / "home"),
            "CVAGRAPH_TLS": str(folder / "tls/client"),
            "CVAGRAPH_PROCESSES": "1",
            "DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL": "15s",
            "DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP": "12s",
            "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "10s",
        }

        def script(name, *arguments):
            command = [DEPLOY / name, *arguments]
            return subprocess.run(
                command, env=environment, check=True, stdout=subprocess.PIPE, text=True
            ).stdout

        script("certificates.sh", folder / "tls")
        script("certificates.sh", folder / "foreign", "client")
        yield Cluster(network, folder, environment, script("hosts.sh", "up", folder / "tls", *HOSTS).strip())
        script("hosts.sh", "down", *HOSTS)
        wait_until(lambda: not any(map(network.processes, HOSTS)))


@pytest.fixture(scope="module")
def sample(cluster, client):
    """The sample book in six blocks, and its manifest after a run in this process."""
    job = cvagraph.Job.load(SAMPLE_BOOK).with_settings({"simulation": {"paths": 384, "block_paths": 64}})
    return saved(job, cluster.folder / "job"), cvagraph.run(job, cluster.folder / "local", client).manifest


def digits(manifest):
    tables = {name: checksum for name, checksum in manifest["files"].items() if name.endswith(".csv")}
    return tables | {key: manifest[key] for key in ("state", "totals", "receipts")}


def test_only_a_client_with_the_clusters_certificate_is_answered(cluster):
    tls, foreign = cluster.folder / "tls/client", cluster.folder / "foreign/client"
    answers = cluster.output("-c", ASK_THE_SCHEDULER, cluster.address, tls / "ca.pem", tls, foreign)
    assert answers.split() == ["Scheduler", "refused", "refused", "refused"]


@pytest.mark.skipif(not shutil.which("ss"), reason="needs ss, from iproute2")
def test_no_dashboard_is_open_to_the_network(cluster):
    def open_ports(host):
        listing = subprocess.check_output([*cluster.network.on(host), "ss", "-Hltn"], text=True)
        return [place for line in listing.splitlines() if not (place := line.split()[3]).startswith("127.")]

    assert open_ports("scheduler") == [cluster.address.removeprefix("tls://")]
    assert [place.split(":")[0] for place in open_ports("first-worker")] == [HOSTS[1]] * 2  # worker and nanny


def test_the_sample_book_gives_the_digits_of_a_local_run(cluster, sample):
    job, local = sample
    cluster.output("-m", "cvagraph", "run", job, "--out", f"{BUCKET}/calm", "--scheduler", cluster.address)
    assert digits(json.loads(cluster.output("-c", PRINT_MANIFEST, f"{BUCKET}/calm"))) == digits(local)
    assert all(cluster.requests(host, "PUT /runs/calm/receipts") for host in WORKERS)


def test_it_does_so_when_a_worker_is_cut_off_in_the_middle_of_a_block(cluster, sample):
    (job, local), out = sample, f"{BUCKET}/cut"
    with cluster.client("-m", "cvagraph", "run", job, "--out", out, "--scheduler", cluster.address) as run:
        try:
            writing = "PUT /runs/cut/cube.zarr/value/c"
            victims = wait_until(lambda: [host for host in WORKERS if cluster.requests(host, writing)], 300)
            cluster.network.unplug(victims[0])
            assert not cluster.requests("client", "PUT /runs/cut/summary.csv")
            run.communicate(timeout=600)
        finally:
            run.kill()
    assert run.returncode == 0
    assert digits(json.loads(cluster.output("-c", PRINT_MANIFEST, out))) == digits(local)
    assert "undamaged" in cluster.output("-m", "cvagraph", "verify", out)
