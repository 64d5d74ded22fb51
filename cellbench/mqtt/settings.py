"""Which broker, and how to log in. No error repeats the address: it might hold a password."""

import os
import re
import socket
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from cellbench.errors import InputError
from cellbench.textfile import read_text

PASSWORD_VARIABLE = "CELLBENCH_MQTT_PASSWORD"
PC_PATTERN = r"[A-Za-z0-9][A-Za-z0-9._-]{0,62}"

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_DEFAULT_PREFIX = "cellbench"
_MAX_URL_LENGTH = 500
_MAX_PASSWORD_BYTES = 8192
_FORM = "Write mqtt://HOST or mqtts://USER@HOST:PORT/PREFIX."
_PASSWORD_REMEDY = f"Set {PASSWORD_VARIABLE}, or give --mqtt-password-file."


@dataclass(frozen=True)
class MqttSettings:
    host: str
    port: int
    prefix: str
    pc: str
    user: str | None = None
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    takes_commands: bool = False

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def read_settings(
    url: str,
    password_file: Path | None = None,
    ca: Path | None = None,
    certificate: Path | None = None,
    key: Path | None = None,
    pc: str | None = None,
    takes_commands: bool = False,
) -> MqttSettings:
    """Check all that can be checked without the broker."""
    scheme, user, host, port, prefix = _split(url)
    if scheme == "mqtt" and (ca or certificate or key):
        raise InputError("certificates are given, but mqtt:// has no TLS", "Write mqtts://.")
    if password_file and not user:
        raise InputError("there is a password file, but no user", "Write mqtts://USER@HOST.")
    return MqttSettings(
        host,
        port,
        prefix,
        _pc_name(pc),
        user,
        _password(password_file) if user else None,
        _tls(ca, certificate, key) if scheme == "mqtts" else None,
        takes_commands,
    )


def _split(url: str) -> tuple[str, str | None, str, int, str]:
    if ":" in url.partition("://")[2].rpartition("@")[0]:
        cause = "the broker's address holds a password, which every user of this PC could read"
        raise InputError(cause, _PASSWORD_REMEDY)
    try:
        if len(url) > _MAX_URL_LENGTH or not url.isprintable() or re.search("[?#]", url):
            raise ValueError
        parts = urlsplit(url)
        host, user = parts.hostname or "", unquote(parts.username or "")
        if not re.fullmatch(rb"[\w.:%-]+", host.encode("idna")) or not user.isprintable():
            raise ValueError
        port = _PORTS[parts.scheme] if parts.port is None else parts.port
        if parts.scheme not in _PORTS or not port:
            raise ValueError
    except (ValueError, KeyError):
        raise InputError("--mqtt is not a broker's address", _FORM) from None
    prefix = parts.path.strip("/") or _DEFAULT_PREFIX
    if not re.fullmatch(r"[\w.-]+(/[\w.-]+)*", prefix, re.ASCII):
        remedy = "Use letters, digits, '.', '_' and '-', with '/' between levels."
        raise InputError("the prefix in --mqtt cannot begin a topic", remedy)
    return parts.scheme, user or None, host, port, prefix


def _pc_name(given: str | None) -> str:
    if given is None:
        own = re.sub("[^A-Za-z0-9_-]", "-", socket.gethostname().partition(".")[0])
        return own.strip("_-")[:63] or "pc"
    if not re.fullmatch(PC_PATTERN, given):
        remedy = "Use up to 63 letters, digits, '.', '_' and '-'; begin with a letter or digit."
        raise InputError("--mqtt-pc cannot name a PC", remedy)
    return given


def _password(file: Path | None) -> str | None:
    if file:
        password = read_text(file, _MAX_PASSWORD_BYTES).rstrip("\r\n")
    else:
        password = os.environ.get(PASSWORD_VARIABLE, "")
    if len(password) > _MAX_PASSWORD_BYTES or not password.isprintable() or (file and not password):
        cause = f"the broker's password is not one line of 1 to {_MAX_PASSWORD_BYTES} characters"
        raise InputError(cause, _PASSWORD_REMEDY, file)
    return password or None


class _ClosingSocket(ssl.SSLSocket):
    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()  # paho would leave it open, at each new try
            raise


def _tls(ca: Path | None, certificate: Path | None, key: Path | None) -> ssl.SSLContext:
    def refuse_passphrase() -> str:  # OpenSSL would prompt for it
        remedy = "Give a key without one, in a file that only you can read."
        raise InputError("the key has a passphrase", remedy, key or certificate)

    if key and not certificate:
        raise InputError("--mqtt-key needs its certificate", "Add --mqtt-cert.")
    for file in filter(None, (ca, certificate, key)):
        if not (os.access(file, os.R_OK) and file.is_file()):
            raise InputError("this is no file that can be read", "Check the path.", file)
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError:
        remedy = "Give --mqtt-ca the PEM certificate of the authority that signed the broker's."
        raise InputError("it holds no certificate", remedy, ca) from None
    try:
        if certificate:
            context.load_cert_chain(certificate, key, refuse_passphrase)
    except OSError:
        remedy = "Give --mqtt-cert a PEM certificate, and --mqtt-key the key that belongs to it."
        raise InputError("this is no certificate with its key", remedy, certificate) from None
    context.sslsocket_class = _ClosingSocket
    return context
