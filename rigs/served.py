"""`cellbench sim` in a process of its own, and its log."""

import itertools
import json
import os
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

PATIENCE_S = 240 if sys.platform == "win32" else 60  # under Wine, a process is slow to start


# Below the ports that the system gives to clients, and a block for each parallel worker.
_FIRST_PORT = 12000 + os.getpid() % 100 * 200
_ports = itertools.cycle(range(_FIRST_PORT, _FIRST_PORT + 200))


def free_ports(count):
    free = []
    while len(free) < count:
        with suppress(OSError), socket.create_server(("127.0.0.1", port := next(_ports))):
            free.append(port)
    return free


def with_addresses(data, folder, serial=()):
    """Return a bench's data in real time, with an address for each device that lacks one.

    The devices in `serial`, and a Korad, get a pseudo-terminal in `folder`.
    """
    data, ports = json.loads(json.dumps(data)), free_ports(5 + len(data.get("sensors", ())))
    data.get("simulation", {}).pop("time", None)
    sections = {role: data.get(role) for role in ("load", "supply", "source")}
    sections["switcher"] = data.get("switcher", {}).get("scpi")
    sections |= {f"meter{n + 1 if n else ''}": s for n, s in enumerate(data.get("sensors", ()))}
    for device, section in sections.items():
        if section is not None:
            is_serial = device in serial or section.get("driver") == "korad-ka3005p"
            tcp = f"TCPIP::127.0.0.1::{ports.pop()}::SOCKET"
            section.setdefault("resource", f"ASRL{folder / device}::INSTR" if is_serial else tcp)
    if "bms" in data:
        bus = {"interface": "socketcand", "host": "127.0.0.1", "port": ports[0], "channel": "can0"}
        data["bms"].setdefault("bus", bus)
    return data


class Served:
    """`path` is the bench file, and `data` its content."""

    def __init__(self, folder, data, serial=()):
        self.data = with_addresses(data, folder, serial)
        self.path, self.log = folder / "bench.yaml", folder / "sim.jsonl"
        self.output = folder / "sim.txt"
        self.path.write_text(json.dumps(self.data, indent=1))  # JSON is YAML
        self.process = None

    def start(self, stdout=None):
        self.log.unlink(missing_ok=True)
        command = [sys.executable, "-m", "cellbench", "sim", self.path, "--log", self.log]
        with self.output.open("w") as output:
            self.process = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=stdout or output, stderr=output
            )
        self.wait_for("ready")

    def stop(self):
        """Return the exit code."""
        self.process.terminate()
        try:
            return self.process.wait(PATIENCE_S)
        finally:
            self.process.kill()

    def events(self, event=None, **fields):
        """The log's lines so far, or those of one event and with these fields."""
        text = self.log.read_text() if self.log.exists() else ""
        wanted = fields | ({"event": event} if event else {})
        lines = map(json.loads, text.split("\n")[:-1])
        return [line for line in lines if all(line.get(k) == v for k, v in wanted.items())]

    def wait_for(self, event, count=1, **fields):
        """Return the count-th such line, once there is one."""
        deadline = time.monotonic() + PATIENCE_S
        while True:
            is_late = self.process.poll() is not None or time.monotonic() > deadline
            if len(found := self.events(event, **fields)) >= count:
                return found[count - 1]
            assert not is_late, f"no '{event}' {fields} in the log\n{self.output.read_text()}"
            time.sleep(0.02)

    def outputs_on(self):
        latest = {e["device"]: e["event"] for e in self.events() if e["event"] in ("on", "off")}
        return {device for device, event in latest.items() if event == "on"}


@contextmanager
def served(folder, data, serial=(), stdout=None):
    simulator = Served(folder, data, serial)
    try:
        simulator.start(stdout)
        yield simulator
    finally:
        simulator.stop()
    assert "Traceback" not in simulator.output.read_text(), simulator.output.read_text()
