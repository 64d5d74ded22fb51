"""A service in a process of its own, for a browser to look at."""

import contextlib
import json
import re
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import quote
from urllib.request import ProxyHandler, Request, build_opener

ROOT = Path(__file__).resolve().parents[2]
SERVE = ("-m", "cellbench", "serve")
LAB = ("-m", "tests.dashboard.lab")


def write_bench(path, name, series=1, faults=()):
    bench = {
        "name": name,
        "battery": {"capacity_ah": 2.2, "series": series, "model": "samsung-icr18650-22f"},
        "limits": {
            "cell_min_v": 2.7,
            "cell_max_v": 4.25,
            "charge_max_a": 4.4,
            "discharge_max_a": 6.6,
            "temperature_max_c": 55,
        },
        "source": {"driver": "ea-psb"},
        "bms": {},
        "simulation": {
            "time": "virtual",
            "seed": 1,
            "initial_soc": 0.8,
            "spread": 0.02,
            "faults": list(faults),
        },
    }
    path.write_text(json.dumps(bench) + "\n")
    return path


class Service:
    def __init__(self, folder, *arguments, program=SERVE):
        self.runs = folder / "runs"
        self._log = folder / "service.log"
        self._command = [sys.executable, *program, *map(str, arguments), "--runs", str(self.runs)]
        self._port = "0"

    def __enter__(self):
        """Again after leaving, it comes back on the same port."""
        with self._log.open("w") as log:
            command = [*self._command, "--port", self._port]
            self.process = subprocess.Popen(command, cwd=ROOT, stdout=log, stderr=log)
        while not (found := re.search(r"http://127.0.0.1:(\d+)/", self._log.read_text())):
            assert self.process.poll() is None, self._log.read_text()
            time.sleep(0.05)
        self.url, self._port = found[0], found[1]
        return self

    def __exit__(self, *_):
        self.process.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(60)
        self.process.kill()
        self.process.wait()

    def ask(self, path, body=None):
        data = None if body is None else json.dumps(body).encode()
        request = Request(f"{self.url}api/{path}", data, {"Content-Type": "application/json"})
        with build_opener(ProxyHandler({})).open(request, timeout=120) as answer:
            return json.load(answer)

    def state(self, bench):
        return self.ask(f"benches/{quote(bench, safe='')}")

    def start(self, bench, *steps, name="Test", **more):
        profile = {"name": name, "steps": steps} | more
        return self.ask(f"benches/{quote(bench, safe='')}/start", {"profile": profile})

    def page_of(self, bench):
        return f"{self.url}#/bench/{quote(bench, safe='')}"
