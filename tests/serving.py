"""A served experiment in the background, with the commands that join, ask and stop it."""

import json
import re

from conftest import until

from mrip.protocol.messages import Ask
from mrip.transports.served import keys
from mrip.transports.zeromq import WorkerSocket


class Served:
    def __init__(
        self,
        sh,
        model,
        options="--precision 1e-6 --seed 1",
        address="tcp://127.0.0.1:*",
        command="serve",
    ):
        self.sh, self.model = sh, model
        self.run = sh.start(f"mrip {command} {model} {options} --bind {address} --key k --json")
        self.address = until(lambda: re.search(r"--connect (\S+)", self.run.err))[1]
        self.where = f"--connect {self.address} --key k"

    def worker(self, count=1):
        return self.sh.start(f"mrip worker {self.model} {self.where} -n {count}")

    def line(self):
        return WorkerSocket(self.address, keys.read(self.sh.folder / "k")).connect()

    def status(self):
        line = self.line()
        line.transmit(Ask())
        answer = line.fetch(20)
        line.close()
        return json.loads(answer.text)

    def counts(self):
        return {each["stream"]: each["observations"] for each in self.status()["replications"]}

    def stop(self):
        assert "stopped" in self.sh(f"mrip stop {self.where}").out
        assert self.run.wait().status == 3
        return self.run.json


# A script that runs its arguments as an mrip command, on a Dask cluster of its own.
ON_DASK = """
import subprocess, sys, distributed
quiet = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
with distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=False, protocol="tcp", host="127.0.0.1", **quiet) as cluster:
    subprocess.run(["mrip", *sys.argv[1:], "--scheduler", cluster.scheduler_address], check=True)
"""
