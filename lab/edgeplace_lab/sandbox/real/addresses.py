"""The cluster's addresses. They come from ranges that are reserved for documentation and for benchmarks.

Each machine has a number. It is the last byte of its address, and the third of its pods' addresses.
"""

from ipaddress import IPv4Network

MACHINES = IPv4Network("192.0.2.0/24")
PODS = IPv4Network("198.18.0.0/16")
SERVICES = IPv4Network("198.19.0.0/16")
DNS = SERVICES[10]

NODE_NUMBERS = range(10, 42)
USER_NUMBERS = range(100, 250)
"""For the machines that a load is sent from, one at each site."""

SERVER = MACHINES[NODE_NUMBERS.start]
SERVER_NAME = "cloud-1"
REGISTRY_PORT = 5000
KUBELET_METRICS_PORT = 10255


def pod_range(number: int) -> IPv4Network:
    return IPv4Network(f"{PODS[number * 256]}/24")
