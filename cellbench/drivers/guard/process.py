"""The guard process itself."""

import asyncio
import contextlib
import json
import os
import pickle
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from cellbench.codes import Code
from cellbench.drivers import markers
from cellbench.drivers.bms import BmsBus
from cellbench.drivers.chambers.driver import Chamber
from cellbench.drivers.guard.awake import keep_awake
from cellbench.drivers.guard.channel import HEARTBEAT_S, MAX_MISSED_BEATS, Channel, Message
from cellbench.drivers.locks import holding_device, is_held, resource_key, stop_key
from cellbench.drivers.outputs import Outputs, OutputsSpec, OutputState
from cellbench.drivers.port import PortAddress, PortError, Reply, VisaPort
from cellbench.drivers.table import Rating
from cellbench.drivers.trace import Trace
from cellbench.drivers.zero_current import BmsMeter, verify_off
from cellbench.errors import DeviceError
from cellbench.os_signals import ignore_stop_signals
from cellbench.realtime import run_in_real_time
from cellbench.runfolder.names import TRACE_FILE
from cellbench.session_end import LAST, delaying_session_end
from cellbench.textfile import OPEN_PATIENCE_S, patiently
from cellbench.worker import Worker

_ROUNDS = 120  # of 30 s each
_LAST_GAP_S = 0.1  # the controller's last command may only just have gone out
_GIVE_WAY_S = 2.0  # for a takeover to end, once `cellbench off` wants the instruments
_REFRESH_MARKERS_S = 3600.0
_DISK_WAIT_S = 1.0
_CODES = {"died": Code.CONTROLLER_DIED, "froze": Code.CONTROLLER_FROZE}


class _SharedPort:
    """Serves the controller's requests and, in a takeover, our own drivers."""

    def __init__(self, role: str, address: PortAddress) -> None:
        self.worker = Worker(role)
        self.turn = threading.RLock()
        self._visa = VisaPort(address)

    def exchange(self, request: bytes, reply: Reply) -> bytes:
        with self.turn:
            return self._visa.exchange(request, reply)

    def close(self) -> None:
        with self.turn:
            self._visa.close()


class _Guard:
    def __init__(self, channel: Channel, spec: OutputsSpec, bus: dict[str, Any] | None) -> None:
        self._channel = channel
        self._ports: dict[str, _SharedPort] = {}
        self._bus = BmsBus(bus) if bus else None
        self._outputs = Outputs(spec, self._make_port, self._bus)
        self._stop_keys = [stop_key(resource_key(each)) for each in spec.resources.values()]
        self._markers: dict[str, str] = {}  # their names, by role
        self._measuring: tuple[float, bytes | None] | None = None
        self._is_gone = False
        self._guarded: tuple[dict[str, str], dict[str, Rating]] | None = None
        self._chamber = spec.chamber and Chamber(
            spec.resources["chamber"], *spec.chamber, self._make_port
        )
        self._covered_chamber: str | None = None  # its identity
        self._used_by_us: set[str] = set()  # roles whose ports the controller must check anew
        self._events: tuple[Path, float] | None = None
        self._missed_beats = 0
        self._takeover: asyncio.Task[None] | None = None
        self._trace, self._disk = Trace("the guard"), Worker("trace")
        chamber = {"chamber": self._chamber.link} if self._chamber else {}
        for role, link in (self._outputs.links | chamber).items():
            link.trace = self._trace.tracer(f"guard/{role}", link.name)

    async def serve(self, inbox: asyncio.Queue[Message]) -> None:
        jobs = self._serve_controller(inbox), self._wait_until_unwanted(), self._keep_markers()
        tasks = [asyncio.create_task(job) for job in jobs]
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)

    async def _wait_until_unwanted(self) -> None:
        """Pass a stop request on. If no controller is left to obey it, free the instruments."""
        asked_s = 0.0
        while asked_s < _GIVE_WAY_S:
            await asyncio.sleep(HEARTBEAT_S)
            if any(map(is_held, self._stop_keys)):
                self._channel.send("stop")
                is_alone = self._is_gone or self._missed_beats > MAX_MISSED_BEATS
                asked_s = asked_s + HEARTBEAT_S if is_alone else 0.0
            else:
                asked_s = 0.0

    async def _keep_markers(self) -> None:
        while True:
            await asyncio.sleep(_REFRESH_MARKERS_S)
            await asyncio.to_thread(lambda: markers.refresh(markers.named(self._markers.values())))

    async def _serve_controller(self, inbox: asyncio.Queue[Message]) -> None:
        watch = asyncio.create_task(self._keep_counting_beats())
        while (message := await inbox.get()) != ("gone",):
            self._obey(message)
        watch.cancel()
        self._is_gone = True
        if self._guarded or self._covered_chamber:
            await (self._takeover or self._take_over("died"))
        with contextlib.suppress(TimeoutError):
            await self._disk.call(_DISK_WAIT_S, lambda: None)

    def _obey(self, message: Message) -> None:
        match message:
            case ("beat",):
                self._missed_beats = 0
                self._channel.send("beat")
            case ("exchange", role, request, reply):
                self._serve(role, lambda port: port.exchange(request, reply))
            case ("close", role):
                self._serve(role, _SharedPort.close)
            case ("arm", identities, ratings):
                self._guarded, self._missed_beats = (identities, ratings), 0
            case ("verify_with", names, tolerance_a, bms):
                self._markers, self._measuring = names, (tolerance_a, bms)
            case ("cover_chamber", identity):
                self._covered_chamber = identity
            case ("report_to", path, epoch_s, traces_all):
                self._events, self._trace.keeps_all = (path, epoch_s), traces_all
            case ("take_back",) if self._takeover:
                self._takeover.cancel()
                self._write_trace("the controller is back")
                self._takeover, self._missed_beats = None, 0
                self._used_by_us = set(self._ports)
            case ("stand_down",):
                self._guarded = None

    def _make_port(self, role: str, address: PortAddress) -> _SharedPort:
        self._ports[role] = _SharedPort(role, address)
        return self._ports[role]

    def _serve(self, role: str, use: Callable[[_SharedPort], object]) -> None:
        port, refused = self._ports[role], bool(self._takeover) or role in self._used_by_us
        self._used_by_us.discard(role)  # after one failure, a link checks who answers

        def serve() -> None:
            try:
                with port.turn:
                    if refused or self._takeover:
                        raise PortError("the guard process has taken over")
                    answer = use(port)
            except PortError as error:
                answer = error
            self._channel.send("reply", role, answer)

        port.worker.submit(serve)

    async def _keep_counting_beats(self) -> None:
        while True:
            await asyncio.sleep(HEARTBEAT_S)
            self._missed_beats += 1
            frozen = self._missed_beats > MAX_MISSED_BEATS
            if frozen and self._guarded and not self._takeover:
                self._takeover = asyncio.create_task(self._take_over("froze"))
                self._channel.send("took_over")

    async def _take_over(self, what_happened: str) -> None:
        jobs = [self._switch_off(what_happened)] if self._guarded else []
        if self._chamber and self._covered_chamber:
            self._chamber.link.expect(self._covered_chamber)
            jobs.append(self._idle_chamber(self._chamber, what_happened))
        await asyncio.gather(*jobs, return_exceptions=True)  # neither's failure stops the other

    async def _idle_chamber(self, chamber: Chamber, what_happened: str) -> None:
        await asyncio.sleep(chamber.gap_s)
        if is_idle := await chamber.return_to_idle():
            markers.remove(self._marked().get("chamber", ()))
        report = chamber.idle_report(is_idle)
        self._report(f"the controller {what_happened}; {report}", code=_CODES[what_happened])

    async def _switch_off(self, what_happened: str) -> None:
        assert self._guarded
        self._outputs.adopt(*self._guarded)
        await asyncio.sleep(_LAST_GAP_S)
        reported = None
        for _ in range(_ROUNDS):  # nobody else is left to switch off when a lost link returns
            states = await self._outputs.shut_down()
            self._write_trace()
            if states != reported:
                await self._verify_and_report(states, what_happened)
            if "unknown" not in (reported := states).values():
                return

    async def _verify_and_report(self, states: dict[str, OutputState], what_happened: str) -> None:
        measured, details = "", {}
        if self._measuring:  # or else nothing has been on
            tolerance_a, bms = self._measuring
            meter = await self._bms_meter(bms)
            shutdown = await verify_off(states, self._outputs.instruments, meter, tolerance_a)
            markers.settle(self._marked(), shutdown)
            states, check = shutdown
            advice = ". Disconnect the battery by hand" if check.result == "flowing" else ""
            measured, details = f"; {check.message}{advice}", {"current_check": check.as_json()}
        said = ", ".join(f"the {role} is {state}" for role, state in states.items())
        message = f"the controller {what_happened}, so the guard switched off: {said}{measured}"
        self._report(message, code=_CODES[what_happened], outputs=states, **details)

    async def _bms_meter(self, pickled: bytes | None) -> BmsMeter | None:
        """The decoder is loaded only now, so that switching off never depends on it."""
        with contextlib.suppress(Exception):
            if pickled and self._bus:
                meter: BmsMeter = (await asyncio.to_thread(pickle.loads, pickled))(self._bus)
                return meter
        return None

    def _marked(self) -> dict[str, list[markers.Marker]]:
        return {role: markers.named([name]) for role, name in self._markers.items()}

    def _write_trace(self, reason: str = "") -> None:
        if reason:
            self._trace.keep(f"guard: {reason}")
        if self._events:
            path, epoch_s = self._events
            origin_s = asyncio.get_running_loop().time() - (time.time() - epoch_s)
            self._disk.submit(self._trace.write, path.with_name(TRACE_FILE), origin_s)

    def _report(self, message: str, **details: object) -> None:
        self._write_trace(message)
        if self._events:
            path, epoch_s = self._events
            now_s = time.time()
            event = {"time_s": round(now_s - epoch_s, 3), "unix_time_s": round(now_s, 3)}
            line = json.dumps(event | {"kind": "guard", "message": message} | details)
            opened = partial(patiently, lambda: path.open("ab"), OPEN_PATIENCE_S)
            with contextlib.suppress(OSError), opened() as events:
                events.write(f"{line}\n".encode())


async def _main(channel: Channel) -> None:
    loop, inbox = asyncio.get_running_loop(), asyncio.Queue[Message]()
    channel.listen(lambda message: loop.call_soon_threadsafe(inbox.put_nowait, message))
    _, spec, bus_config = await inbox.get()
    with contextlib.ExitStack() as locks:
        try:
            for role, resource in spec.resources.items():
                locks.enter_context(holding_device(resource, f"the {role} at {resource}"))
        except DeviceError as error:
            channel.send("reply", "start", error)
            return
        guard = _Guard(channel, spec, bus_config)
        channel.send("warnings", await keep_awake())
        channel.send("reply", "start", None)
        await guard.serve(inbox)
        os._exit(0)  # with the locks still held, so that no worker can use a port after them


if __name__ == "__main__":
    # A signal sent to all of a service's processes must leave the links to the controller.
    ignore_stop_signals()
    # Whatever a library prints must not enter the channel.
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(sys.stderr.fileno(), 1)
    with delaying_session_end(lambda reason: None, LAST):  # the controller stops, or we take over
        run_in_real_time(_main(Channel(*pipes)))
    os._exit(0)  # a worker may be stuck in a call that an orderly exit would wait for
