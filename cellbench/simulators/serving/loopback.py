"""Listening sockets, on this computer only."""

import errno
import ipaddress
import socket
import sys

from cellbench.errors import InputError

Address = tuple[str, int]


def loopback_address(host: object, port: object) -> Address:
    host = "127.0.0.1" if str(host).lower() == "localhost" else str(host)
    try:
        is_loopback = ipaddress.IPv4Address(host).is_loopback
    except ValueError:
        is_loopback = False
    if not is_loopback:
        remedy = "The simulator serves this computer only: use 127.0.0.1."
        raise InputError(f"'{host}' is not a loopback address", remedy)
    if not (str(port).isdecimal() and len(str(port)) < 6 and 0 < int(str(port)) < 65536):
        raise InputError(f"'{port}' is not a port", "Give a number from 1024 to 65535.")
    return host, int(str(port))


def bind(address: Address, *, listen: bool = True) -> socket.socket:
    """Without `listen`, the socket refuses connections and keeps the port for us."""
    server = socket.socket()
    try:
        if sys.platform != "win32":  # there it would let two programs share the port
            server.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        server.bind(address)
        if listen:
            server.listen()
    except OSError as error:
        server.close()
        if error.errno == errno.EADDRINUSE:
            remedy = "Stop the program that has it, perhaps another simulator, or change the port."
            raise InputError(f"port {address[1]} is in use", remedy) from None
        cause = f"cannot listen on {address[0]}:{address[1]}: {error.strerror}"
        raise InputError(cause, "Use 127.0.0.1 and a port above 1023.") from None
    server.setblocking(False)
    return server
