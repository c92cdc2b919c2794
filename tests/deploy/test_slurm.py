"""deploy/slurm.py, with stand-ins for sbatch and scancel that start and stop the job script here."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import cvagraph
from tests.nightly_job import digits, nightly_job, saved

DEPLOY = Path(__file__).parents[2] / "deploy"
SBATCH = """#!/bin/sh
cp "$1" "$0.job"
setsid bash "$0.job" >"$0.log" 2>&1 </dev/null &
echo "Submitted batch job $!"
"""
SCANCEL = """#!/bin/sh
touch "$0.called"
kill -TERM "-$1"
"""


@pytest.mark.skipif(sys.platform != "linux", reason="uses setsid and the interface lo")
def test_a_command_runs_on_slurm_jobs_over_tls_and_cancels_them(client, tmp_path):
    for name, text in {"sbatch": SBATCH, "scancel": SCANCEL}.items():
        (tmp_path / name).write_text(text)
        (tmp_path / name).chmod(0o755)
    subprocess.run([DEPLOY / "certificates.sh", tmp_path / "tls", "slurm"], check=True)
    job = saved(nightly_job(paths=256), tmp_path / "job")
    subprocess.run(
        [
            *(DEPLOY / "node.sh", "client", sys.executable, DEPLOY / "slurm.py"),
            *("--jobs", "1", "--cores", "1", "--memory", "4GB", "--interface", "lo", "--wait", "120"),
            *("--", "run", job, "--out", tmp_path / "run"),
        ],
        env={
            **os.environ,
            "PATH": f"{tmp_path}:{os.environ['PATH']}",
            "CVAGRAPH_TLS": str(tmp_path / "tls/slurm"),
        },
        check=True,
        timeout=300,
    )
    assert digits(tmp_path / "run") == digits(cvagraph.run(job, tmp_path / "local", client).path)
    assert "tls://127.0.0.1:" in (tmp_path / "sbatch.job").read_text()
    assert (tmp_path / "scancel.called").exists()
