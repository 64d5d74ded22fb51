"""What the operator is told of the broker: once for each outage, and in plain words."""

import math
import socket
import ssl
import time
from collections.abc import Callable
from typing import NamedTuple

import aiomqtt
from aiomqtt.exceptions import MqttConnectError

from cellbench.mqtt.client import HungUpError
from cellbench.mqtt.settings import PASSWORD_VARIABLE

_QUIET_S = 300.0  # between reports of a broker that comes and goes
_MAX_REMEMBERED = 100


class Trouble(NamedTuple):
    words: str
    needs_operator: bool = False


SILENCE = Trouble("does not answer in time")


def explain(error: Exception, was_connected: bool) -> Trouble:
    cause = error.__context__  # aiomqtt keeps only the text of what went wrong
    if not isinstance(error, aiomqtt.MqttError | OSError):
        return Trouble(f"cannot be used, by a fault in cellbench: {error!r:.200}", True)
    if isinstance(error, MqttConnectError):
        if error.rc in ("Bad user name or password", "Not authorized"):
            return Trouble(f"refused the login. Check the user and {PASSWORD_VARIABLE}", True)
        return Trouble(f"refused the connection ({str(error.rc).lower()})")
    if isinstance(cause, TimeoutError):
        return SILENCE
    if was_connected:
        return Trouble("was lost")
    if isinstance(cause, ssl.SSLCertVerificationError):
        reason = cause.verify_message.rstrip(".")
        return Trouble(f"has no trusted certificate ({reason}). Check its name and --mqtt-ca", True)
    if isinstance(cause, ssl.SSLError) or isinstance(error, HungUpError):
        remedy = "Check the login, the port, mqtt:// or mqtts://, and whether it needs --mqtt-cert"
        return Trouble(f"hung up before accepting us. {remedy}", True)
    if isinstance(cause, socket.gaierror):
        return Trouble("cannot be found. Check its name")
    reason = getattr(cause, "strerror", None) or str(error)
    return Trouble(f"cannot be reached ({reason.lower()})")


class Notices:
    """Shared by all connections, so that sixteen benches do not say the same sixteen times."""

    def __init__(self, address: str, say: Callable[[str], None]) -> None:
        self._broker = f"the MQTT broker at {address}"
        self._say = say
        self._failing: set[str] = set()
        self._said_of_outage: set[str] = set()
        self._said_once: set[str] = set()
        self._reported_s = -math.inf

    def failed(self, connection: str, trouble: Trouble) -> None:
        self._failing.add(connection)
        if self._said_of_outage:
            is_news = trouble.needs_operator and trouble.words not in self._said_of_outage
        else:
            is_news = time.monotonic() - self._reported_s > _QUIET_S
        if is_news and len(self._said_of_outage) < _MAX_REMEMBERED:
            self._said_of_outage.add(trouble.words)
            self._reported_s = time.monotonic()
            self._say(f"{self._broker} {trouble.words}. No test is affected")

    def works(self, connection: str) -> None:
        self._failing.discard(connection)
        if self._said_of_outage and not self._failing:
            self._said_of_outage.clear()
            self._say(f"{self._broker} is connected again")

    def once(self, words: str) -> None:
        if words not in self._said_once and len(self._said_once) < _MAX_REMEMBERED:
            self._said_once.add(words)
            self._say(words)
