"""The handle that tests, the demo and benchmarks hold on a running sandbox."""

import json
import os
import re
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self, get_args

import requests

from edgeplace.errors import InputError, UnavailableError
from edgeplace_lab.sandbox import lifecycle
from edgeplace_lab.sandbox.faults import Fault
from edgeplace_lab.sandbox.folder import Folder
from edgeplace_lab.sandbox.load import MAX_PROXIES, TIMEOUT_SECONDS, Load, Via
from edgeplace_lab.sandbox.manifest import Manifest

_TIMEOUT_SECONDS = 600
_NAMESPACE = re.compile(r"[a-z0-9-]{1,63}")


class Sandbox:
    """A running sandbox, seen from one namespace. Durations are seconds, and sizes are bytes.

    As a context manager, it ends the sandbox on the way out.
    """

    def __init__(self, directory: Path | None = None, namespace: str = "default") -> None:
        """Attach to the sandbox that is running in `directory`."""
        if not _NAMESPACE.fullmatch(namespace):
            raise InputError(f"{namespace!r} cannot be the name of a namespace")
        self._folder = Folder(directory)
        endpoints = self._folder.endpoints()
        if endpoints is None:
            raise UnavailableError(
                f"no sandbox is running in {self._folder.path}: run `edgeplace sandbox up`"
            )
        self._endpoints = endpoints
        self._loads: list[Load] = []
        self._resources: dict[str, tuple[str, str, bool]] = {}
        self._http = requests.Session()
        self._http.trust_env = False
        self._http.verify = str(self._folder.certificate)
        self._http.headers["Authorization"] = f"Bearer {endpoints.token}"
        self.directory = self._folder.path
        self.namespace = namespace
        self.prometheus = endpoints.prometheus
        self.kubeconfig = self._folder.kubeconfig
        self.kubectl_path = self._folder.kubectl
        if namespace != "default":
            self.kubeconfig = self._write_kubeconfig(namespace, endpoints.token, namespace)

    @classmethod
    def start(
        cls,
        directory: Path | None = None,
        *,
        empty: bool = False,
        detach: bool = False,
        real_istiod: bool = False,
        real_nodes: bool = False,
    ) -> Self:
        """Start a sandbox, or repair the one there. Unless detached, a new one ends with this process."""
        started = lifecycle.start(
            Folder(directory),
            example=not empty,
            detach=detach,
            real_istiod=real_istiod,
            real_nodes=real_nodes,
        )
        sandbox = cls(directory)
        if not started:
            if real_nodes and not sandbox.status()["realNodes"]:
                raise InputError(
                    f"{sandbox.directory} has stand-in nodes: run `edgeplace sandbox down` first"
                )
            sandbox.start_api_server()
            sandbox.start_prometheus()
        return sandbox

    def stop(self) -> None:
        self.stop_loads()
        self._http.close()
        lifecycle.stop(self._folder)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def status(self) -> dict[str, Any]:
        return {
            "running": True,
            "kubeconfig": str(self.kubeconfig),
            "prometheus": self.prometheus,
            "apiServer": self._endpoints.api_server,
            "kubectl": str(self.kubectl_path.resolve()),
            "logs": str(self._folder.logs),
            **self._control("status"),
        }

    def reset(self) -> None:
        """Remove every object, setting and series made since the start. No finalizer runs."""
        self.stop_loads()
        self._control("reset")

    # Kubernetes

    @property
    def environment(self) -> dict[str, str]:
        """This process's environment, for a program that should use the sandbox."""
        return {**os.environ, "KUBECONFIG": str(self.kubeconfig)}

    def kubectl(
        self, *arguments: str | Path, stdin: str | None = None, check: bool = True
    ) -> subprocess.CompletedProcess[str]:
        result = subprocess.run(
            [self.kubectl_path, *arguments],
            env=self.environment | {"KUBECACHEDIR": str(self._folder.data / "kubectl")},
            input=stdin or "",
            capture_output=True,
            text=True,
            timeout=_TIMEOUT_SECONDS,
            check=False,
        )
        if check and result.returncode:
            raise InputError(f"kubectl {' '.join(map(str, arguments))}: {result.stderr.strip()}")
        return result

    def apply(self, *objects: Manifest | Iterable[Manifest]) -> None:
        """`kubectl apply` objects, or lists of them, in order."""
        items = [item for entry in objects for item in ([entry] if isinstance(entry, dict) else entry)]
        self.kubectl(
            "apply", "-f", "-", stdin=json.dumps({"apiVersion": "v1", "kind": "List", "items": items})
        )

    def get(self, kind: str, name: str, namespace: str | None = None) -> Manifest | None:
        """One object, or None. `kind` is a kind, a plural or a short name. Far cheaper than kubectl."""
        return self._read(f"{self._collection(kind, namespace)}/{name}")

    def items(self, kind: str, selector: str = "", namespace: str | None = None) -> list[Manifest]:
        """The objects that match a label selector. The namespace "" means all of them."""
        found = self._read(self._collection(kind, namespace), labelSelector=selector)
        return found["items"] if found else []

    def service_account_kubeconfig(self, name: str, namespace: str | None = None) -> Path:
        """A kubeconfig with no more rights than an existing ServiceAccount."""
        namespace = namespace or self.namespace
        token = self.kubectl("create", "token", name, "--namespace", namespace, "--duration=24h").stdout
        return self._write_kubeconfig(f"{namespace}.{name}", token.strip(), namespace)

    def install_istio(self) -> None:
        self._control("install_istio")

    def remove_istio(self) -> None:
        """Remove Istio's CRDs, and so all of its objects."""
        self._control("remove_istio")

    def load_image(self, archive: Path, nodes: Sequence[str] = ()) -> None:
        """Let real nodes pull the images of a `docker save` archive, or put them on some nodes' disks."""
        if not archive.is_file():
            raise InputError(f"{archive} is not a file")
        self._control("load_image", archive=str(archive.absolute()), nodes=list(nodes))

    # Traffic

    def load(
        self,
        service: str,
        rates: Mapping[str, float],
        *,
        seconds: float = 600,
        size: int = 0,
        seed: int = 0,
        via: Via = "gateway",
        proxies: int = 1,
        timeout: float = TIMEOUT_SECONDS,
    ) -> Load:
        """Send Poisson requests to a Service from each site, in the background, for `seconds` at most.

        Each request goes through one of its site's `proxies`, at random, and is given up after `timeout`.
        """
        load = Load(
            lambda site: self.entrances(site, service, via=via, proxies=proxies),
            rates,
            seconds=seconds,
            size=size,
            seed=seed,
            timeout=timeout,
        )
        self._loads.append(load)
        return load

    def stop_loads(self) -> None:
        while self._loads:
            self._loads.pop().stop()

    def entrances(self, site: str, service: str, *, via: Via = "gateway", proxies: int = 1) -> list[str]:
        """A Service's URL on each of a site's proxies, which by then follow all that the API server holds."""
        _require_one_of("via", via, get_args(Via))
        if not 1 <= proxies <= MAX_PROXIES:
            raise InputError(f"a site has 1 to {MAX_PROXIES} proxies, not {proxies}")
        where = {"site": site, "namespace": self.namespace, "service": service}
        return list(self._control("entrances", **where, via=via, count=proxies))

    def gateway(self, site: str, service: str) -> str:
        """The URL of a Service on a site's first gateway."""
        return self.entrances(site, service)[0]

    def sync_mesh(self) -> None:
        """Return once every Envoy follows all that the API server holds."""
        self._control("sync_mesh")

    def refusals(self) -> list[str]:
        """Each DestinationRule and VirtualService so far that Istio has refused, and why."""
        return list(self._control("refusals"))

    # The physical world

    def set_link(self, site: str, other: str, delay: float, bandwidth: float | None = None) -> None:
        """Set the one-way delay between two sites, in both directions, and its bits per second."""
        self._control("set_link", site=site, other=other, delay=delay, bandwidth=bandwidth)

    def set_lan(self, site: str, delay: float, bandwidth: float | None = None) -> None:
        """Set the same between any two machines of one site. Messages there do not slow each other."""
        self._control("set_lan", site=site, delay=delay, bandwidth=bandwidth)

    def set_battery(self, site: str, charge: float | None, harvest: float | None = None) -> None:
        """Set percent of charge and watts of solar power. Each may be NaN, or None for absent."""
        self._control("set_battery", site=site, charge=charge, harvest=harvest)

    def stop_node(self, name: str) -> None:
        """Cut a node's power. Kubernetes has to find that out for itself."""
        self._control("stop_node", name=name)

    def start_node(self, name: str) -> None:
        self._control("start_node", name=name)

    def break_site(self, site: str, fault: Fault) -> None:
        """Make a site's pods refuse connections or fall silent, or cut the site off while it runs on."""
        _require_one_of("a fault", fault, get_args(Fault))
        self._control("set_fault", site=site, fault=fault)

    def mend_site(self, site: str) -> None:
        self._control("set_fault", site=site, fault=None)

    # Outages

    def stop_api_server(self) -> None:
        """Kill the API server, with the scheduler and the controllers. Traffic goes on."""
        self._control("stop_api_server")

    def start_api_server(self, *, compact: bool = False) -> None:
        """With `compact`, etcd first forgets its history, so every watch from before has expired."""
        self._control("start_api_server", compact=compact)

    def restart_api_server(self, *, compact: bool = False) -> None:
        self.stop_api_server()
        self.start_api_server(compact=compact)

    def stop_prometheus(self) -> None:
        self._control("stop_prometheus")

    def start_prometheus(self) -> None:
        self._control("start_prometheus")

    # Prometheus

    def add_scrape_target(self, job: str, port: int, seconds: int = 1) -> None:
        """Scrape http://127.0.0.1:PORT/metrics every `seconds`. Prometheus takes up to ten to begin."""
        self._control("add_scrape_target", job=job, port=port, seconds=seconds)

    def query(self, promql: str) -> list[tuple[dict[str, str], float]]:
        """The labels and value of each series of an instant vector."""
        answer = self._send("POST", f"{self.prometheus}/api/v1/query", data={"query": promql}).json()
        return [(series["metric"], float(series["value"][1])) for series in answer["data"]["result"]]

    def _write_kubeconfig(self, name: str, token: str, namespace: str) -> Path:
        path = self._folder.data / f"{name}.kubeconfig"
        return self._folder.write_kubeconfig(path, self._endpoints.api_server, token, namespace)

    def _collection(self, kind: str, namespace: str | None) -> str:
        if kind.lower() not in self._resources:
            self._discover()
        if kind.lower() not in self._resources:
            raise InputError(f"the API server has no kind {kind!r}")
        prefix, plural, namespaced = self._resources[kind.lower()]
        namespace = self.namespace if namespace is None else namespace
        return (
            f"{prefix}/namespaces/{namespace}/{plural}" if namespaced and namespace else f"{prefix}/{plural}"
        )

    def _discover(self) -> None:
        accept = {"Accept": "application/json;g=apidiscovery.k8s.io;v=v2;as=APIGroupDiscoveryList"}
        for root in ("/api", "/apis"):
            for group in self._send("GET", self._endpoints.api_server + root, headers=accept).json()["items"]:
                version = group["versions"][0]
                prefix = "/".join(filter(None, [root, group["metadata"].get("name"), version["version"]]))
                for entry in version.get("resources", []):
                    resource = (prefix, entry["resource"], entry["scope"] == "Namespaced")
                    for name in (entry["resource"], entry["singularResource"], *entry.get("shortNames", [])):
                        self._resources.setdefault(name, resource)

    def _read(self, path: str, **query: str) -> Manifest | None:
        response = self._send("GET", self._endpoints.api_server + path, params=query)
        return response.json() if response.ok else None

    def _control(self, action: str, **arguments: object) -> Any:
        # Not `json=`, which refuses NaN.
        url = f"{self._endpoints.control}/control/{action}"
        return self._send("POST", url, data=json.dumps(arguments)).json()

    def _send(self, method: str, url: str, **options: Any) -> requests.Response:
        try:
            response = self._http.request(method, url, timeout=_TIMEOUT_SECONDS, **options)
        except requests.RequestException as error:
            raise UnavailableError(f"the sandbox does not answer at {url}: {error}") from None
        if response.ok or response.status_code == 404:
            return response
        raise (InputError if response.status_code == 400 else UnavailableError)(response.text)


def _require_one_of(what: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{what} is one of {', '.join(choices)}, not {value!r}")
