"""Hosts on a private network, each a network namespace. Nothing routes out of it, or to this machine."""

import os
import shutil
import subprocess
from contextlib import contextmanager
from dataclasses import dataclass

import pytest

ADDRESSES = {
    "scheduler": "10.77.0.1",
    "first-worker": "10.77.0.2",
    "second-worker": "10.77.0.3",
    "store": "10.77.0.4",
    "client": "10.77.0.5",
}


@dataclass(frozen=True)
class Network:
    prefix: str

    def namespace(self, host):
        return f"{self.prefix}-{ADDRESSES.get(host, host)}"

    def on(self, host):
        """What to put before a command to run it on `host`."""
        return ["ip", "netns", "exec", self.namespace(host)]

    def unplug(self, host):
        """Pull out the host's cable at the switch: packets vanish, and no connection is closed."""
        _ip("-n", self.namespace("switch"), "link", "set", host, "down")

    def processes(self, host):
        return [int(pid) for pid in _ip("netns", "pids", self.namespace(host)).split()]

    def remote_shell(self, script):
        """Write a stand-in for ssh, which takes an address and a command."""
        script.write_text(f'#!/bin/sh\nexec ip netns exec "{self.prefix}-$1" sh -c "$2"\n')
        script.chmod(0o755)
        return script


@contextmanager
def private_network():
    network = Network(f"cvagraph{os.getpid()}")
    switch = network.namespace("switch")
    if (
        not shutil.which("ip")
        or subprocess.run(["ip", "netns", "add", switch], capture_output=True).returncode
    ):
        pytest.skip("making network namespaces takes root and iproute2")
    made = ["switch"]
    try:
        _ip("-n", switch, "link", "add", "name", "hub", "up", "type", "bridge")
        for host, address in ADDRESSES.items():
            inside = network.namespace(host)
            _ip("netns", "add", inside)
            made.append(host)
            _ip("-n", switch, "link", "add", "name", host, "type", "veth", "peer", "eth0", "netns", inside)
            _ip("-n", switch, "link", "set", host, "master", "hub", "up")
            _ip("-n", inside, "address", "add", f"{address}/24", "dev", "eth0")
            _ip("-n", inside, "link", "set", "eth0", "up")
            _ip("-n", inside, "link", "set", "lo", "up")
        yield network
    finally:
        for host in made:
            for pid in network.processes(host):
                subprocess.run(["kill", "-KILL", str(pid)], capture_output=True)
            _ip("netns", "delete", network.namespace(host))


def _ip(*arguments):
    return subprocess.run(["ip", *arguments], check=True, capture_output=True, text=True).stdout
