"""Puts each device of a simulated bench at its address."""

import asyncio
import sys
from collections.abc import AsyncIterator, Callable, Iterator, Mapping
from contextlib import ExitStack, asynccontextmanager, closing, contextmanager
from typing import Any, NamedTuple, Protocol

from pyvisa import rname

from cellbench.errors import InputError
from cellbench.simulators.bench import SimulatedBench
from cellbench.simulators.serving.loopback import loopback_address
from cellbench.simulators.serving.socketcan import SocketcanNode
from cellbench.simulators.serving.socketcand import SocketcandServer
from cellbench.simulators.serving.tcp import TcpServer
from cellbench.simulators.settings import SettingError
from cellbench.yamlfile import Keys


class Addresses(NamedTuple):
    resources: Mapping[str, str]  # by device
    bus: Mapping[str, Any] | None  # as python-can takes it


class _Server(Protocol):
    def start(self) -> None: ...
    def close(self) -> None: ...


@asynccontextmanager
async def serving(
    bench: SimulatedBench, addresses: Addresses, on_ready: Callable[[], None]
) -> AsyncIterator[None]:
    """`on_ready` is called once every address is ours, before anything has happened."""
    with ExitStack() as cleanup:
        servers = []
        for device, resource in addresses.resources.items():
            section: Keys = (device, "scpi") if device == "switcher" else (device,)
            if device in bench.meters:
                section = ("sensors", [*bench.meters].index(device))
            with _blaming((*section, "resource")):
                servers.append(cleanup.enter_context(closing(_server(bench, device, resource))))
        node = None
        if addresses.bus is not None:
            with _blaming(("bms", "bus")):
                node = cleanup.enter_context(closing(_node(bench, addresses.bus)))
            await node.start()
            if isinstance(node, SocketcandServer):
                bench.cut_can_link = node.cut
        async with bench.running(node.send if node else lambda frame: None):
            on_ready()
            for server in servers:
                server.start()
            yield
    await asyncio.sleep(0)  # asyncio closes its sockets in the next round


@contextmanager
def _blaming(keys: Keys) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise SettingError(keys, error.cause, error.remedy) from None


def _server(bench: SimulatedBench, device: str, resource: str) -> _Server:
    name, link = rname.parse_resource_name(resource), bench.links[device]
    if isinstance(name, rname.TCPIPSocket):
        return TcpServer(loopback_address(name.host_address, name.port), link, bench.clock)
    if sys.platform != "win32" and isinstance(name, rname.ASRLInstr):
        from cellbench.simulators.serving.terminal import TerminalServer

        return TerminalServer(name.board, link, bench.clock)
    remedy = "Use a socket such as TCPIP::127.0.0.1::5025::SOCKET or, except on Windows, a path."
    raise InputError(f"the simulator cannot serve '{resource}'", remedy)


def _node(bench: SimulatedBench, bus: Mapping[str, Any]) -> SocketcanNode | SocketcandServer:
    interface = bus.get("interface")
    if interface not in ("socketcan", "socketcand"):
        cause = f"the simulator cannot serve the CAN interface '{interface}'"
        raise InputError(cause, "Use socketcan or socketcand.")
    for key in ("channel", "host", "port") if interface == "socketcand" else ("channel",):
        if bus.get(key) in (None, ""):
            raise InputError(f"the bus has no '{key}'", f"Add '{key}:' with its value.")
    if interface == "socketcan":
        return SocketcanNode(str(bus["channel"]), bench.receive_frame)
    address = loopback_address(bus["host"], bus["port"])
    return SocketcandServer(address, str(bus["channel"]), bench.receive_frame)
