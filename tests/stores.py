"""An S3 server process on this machine, and the settings that keep its clients from looking elsewhere."""

import re
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

BUCKET = "s3://runs"


def s3_environment(endpoint):
    return {
        "AWS_ENDPOINT_URL": endpoint,
        "AWS_ENDPOINT_URL_S3": endpoint,
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_SESSION_TOKEN": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": "/dev/null",
        "AWS_SHARED_CREDENTIALS_FILE": "/dev/null",
        "NO_PROXY": "*",
        "no_proxy": "*",
    }


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"still waiting for {condition}"
        time.sleep(0.02)
    return found


@contextmanager
def s3_server(log, host="127.0.0.1", prefix=()):
    """Yields the endpoint of a server that has BUCKET. `prefix` starts it in a network namespace."""
    with log.open("w") as output:
        command = [*prefix, sys.executable, "-m", "moto.server", "--host", host, "--port", "0"]
        server = subprocess.Popen(command, stdout=output, stderr=output)
    try:
        endpoint = wait_until(lambda: re.search(r"Running on (http://[\d.]+:\d+)", log.read_text()))[1]
        make_bucket = (
            "from urllib.request import *\n"
            f"build_opener(ProxyHandler({{}})).open(Request('{endpoint}/runs', method='PUT'))"
        )
        subprocess.run([*prefix, sys.executable, "-c", make_bucket], check=True)
        yield endpoint
    finally:
        server.kill()
        server.wait()


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    """The URL of an empty bucket, for this process and its children."""
    import s3fs

    with s3_server(tmp_path_factory.mktemp("s3") / "log") as endpoint, pytest.MonkeyPatch.context() as patch:
        for name, value in s3_environment(endpoint).items():
            patch.setenv(name, value)
        s3fs.S3FileSystem.clear_instance_cache()
        yield BUCKET
        s3fs.S3FileSystem.clear_instance_cache()
