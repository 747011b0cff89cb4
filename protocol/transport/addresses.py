"""ZeroMQ addresses: reading them, resolving them, and telling whether they leave this machine."""

import ipaddress
import re
import socket
from typing import NamedTuple

from flockstep.common.errors import Fault, InputError

_TCP = re.compile(r"(?:tcp://)?(?P<host>\[[0-9a-fA-F:.]+\]|[\w.*-]+)(?::(?P<port>\d{1,5}|\*))?", re.ASCII)
EVERYWHERE = "0.0.0.0"
BOTH_FAMILIES = "*"
"""As a host to bind: every address of IPv4 and of IPv6."""

BESIDE_COORDINATOR = "*"
"""As an advertised host: wherever the coordinator is, by the name that the reader knows it by."""


class Tcp(NamedTuple):
    """A TCP address. Port 0 is any free port."""

    host: str
    port: int

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"tcp://{host}:{self.port or '*'}"

    def resolved(self) -> "Tcp":
        """With a numeric host, IPv4 where there is a choice. Raises OSError for an unknown name."""
        if self.host == "*":
            return Tcp(EVERYWHERE, self.port)
        try:
            found = socket.getaddrinfo(self.host, None, type=socket.SOCK_STREAM)
        except UnicodeError as error:
            raise OSError(error) from None
        return Tcp(str(min(found, key=lambda entry: entry[0])[4][0]), self.port)

    @property
    def is_loopback(self) -> bool:
        """Only for a resolved address."""
        return not self.is_wildcard and ipaddress.ip_address(self.host).is_loopback

    @property
    def is_wildcard(self) -> bool:
        """Whether binding it listens on all of this machine's addresses, so that it names none of them."""
        return self.host in (BOTH_FAMILIES, EVERYWHERE, "::")

    def local_host(self) -> str:
        """The address of this machine from which this resolved one is reached."""
        with socket.socket(
            socket.AF_INET6 if ":" in self.host else socket.AF_INET, socket.SOCK_DGRAM
        ) as probe:
            # Connecting a datagram socket picks the route and sends nothing.
            probe.connect((self.host, self.port))
            return str(probe.getsockname()[0])


def is_ipc(address: str) -> bool:
    return address.startswith("ipc://")


def parse_tcp(text: str, option: str, *, needs_port: bool = False) -> Tcp:
    found = _TCP.fullmatch(text)
    port = int(found["port"]) if found and found["port"] not in (None, "*") else 0
    if not found or port > 65535 or (needs_port and not port):
        raise InputError(Fault(option, f"{text!r} is not an address", "Write it as tcp://HOST:PORT."))
    return Tcp(found["host"].strip("[]"), port)


def resolve_to_bind(text: str, option: str) -> Tcp:
    address = parse_tcp(text, option)
    try:
        return address if address.host == BOTH_FAMILIES else address.resolved()
    except OSError:
        remedy = "Use an address of this machine, or * for all of them."
        raise InputError(Fault(option, f"the name in {address} does not resolve", remedy)) from None


def require_protection(address: Tcp, option: str, *, protected: bool) -> None:
    if not protected and not address.is_loopback:
        problem = f"{address} is not on loopback, so others could read and steer the run"
        remedy = "Make keys with `flockstep keys DIR` and pass --keys DIR, or pass --insecure."
        raise InputError(Fault(option, problem, remedy))
