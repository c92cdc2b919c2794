"""Run one cvagraph command on workers that Slurm starts for it, and release them afterwards.

    node.sh client python slurm.py --jobs 8 --cores 16 --memory 64GB -- nightly JOB --out DIR

The scheduler runs in this process. Workers read the certificate from the same path, so CVAGRAPH_TLS must
be on a shared file system. Site settings, such as the account, go in Dask's `jobqueue.slurm` configuration.
"""

import argparse
import signal
import subprocess
import sys

from dask_jobqueue import SLURMCluster
from distributed import Security


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--jobs", type=int, required=True, help="the number of Slurm jobs")
    parser.add_argument("--cores", type=int, required=True, help="per job; each runs one worker process")
    parser.add_argument("--memory", required=True, help="per job, such as 64GB")
    parser.add_argument("--walltime", default="04:00:00")
    parser.add_argument("--queue", help="Slurm's partition")
    parser.add_argument("--interface", help="the network that the nodes share, such as ib0")
    parser.add_argument("--wait", type=float, default=3600, help="seconds to wait for the first worker")
    parser.add_argument("command", nargs="+", help="the arguments of cvagraph")
    options = parser.parse_args()

    security = Security()
    if not (security.require_encryption and security.tls_worker_cert):
        parser.error("TLS is not configured: start this through `node.sh client`")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the Slurm jobs are cancelled
    with SLURMCluster(
        job_name="cvagraph",
        cores=options.cores,
        processes=options.cores,
        memory=options.memory,
        walltime=options.walltime,
        queue=options.queue,
        interface=options.interface,
        security=security,
        protocol="tls://",
        scheduler_options={"dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    ) as cluster:
        cluster.scale(jobs=options.jobs)
        cluster.wait_for_workers(1, timeout=options.wait)
        command = [sys.executable, "-m", "cvagraph", *options.command]
        return subprocess.call([*command, "--scheduler", cluster.scheduler_address])


if __name__ == "__main__":
    sys.exit(main())
