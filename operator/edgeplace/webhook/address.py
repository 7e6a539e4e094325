"""Where the webhook listens, and how the API server is to reach it."""

import ipaddress
import re
from dataclasses import dataclass
from typing import Self

from edgeplace.errors import InputError
from edgeplace.snapshot.base import Json, Key

PATH = "/mutate"

_DNS_NAME = re.compile(r"[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?(\.[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?)*")


def is_dns_name(name: str) -> bool:
    return len(name) <= 253 and _DNS_NAME.fullmatch(name) is not None


def as_ip(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


@dataclass(frozen=True)
class Address:
    host: str
    """Empty for every interface."""
    port: int
    service: Key | None = None
    """The Service in front of it, on the same port. Without one, it is registered by URL."""

    @classmethod
    def parse(cls, text: str, service: Key | None = None) -> Self:
        host, colon, port = text.lower().rpartition(":")
        host = host.removeprefix("[").removesuffix("]")
        ip = as_ip(host)
        well_formed = colon and re.fullmatch("[0-9]{1,5}", port) and (ip or not host or is_dns_name(host))
        if not well_formed or not 0 < int(port) < 65536:
            raise InputError(f"--webhook {text}: expected HOST:PORT, such as 127.0.0.1:9443")
        if service is None and (not host or (ip and ip.is_unspecified)):
            remedy = "name a host that it can reach, or in a pod, add --webhook-service"
            raise InputError(f"--webhook {text}: the API server cannot call that address: {remedy}")
        if service and not is_dns_name(service.name):
            raise InputError(f"--webhook-service {service.name}: expected the name of a Service")
        return cls(host, int(port), service)

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def server_name(self) -> str:
        """What the API server expects the certificate to name."""
        return f"{self.service.name}.{self.service.namespace}.svc" if self.service else self.host

    @property
    def client_config(self) -> Json:
        if service := self.service:
            place = {"namespace": service.namespace, "name": service.name}
            return {"service": place | {"path": PATH, "port": self.port}}
        return {"url": f"https://{self}{PATH}"}
