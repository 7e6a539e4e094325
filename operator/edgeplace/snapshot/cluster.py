"""The snapshot itself."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

from edgeplace.snapshot.base import Json, Key, Record
from edgeplace.snapshot.disruption_budgets import DisruptionBudget
from edgeplace.snapshot.gateway_api import BackendPolicy, GatewayRoute
from edgeplace.snapshot.istio import IstioObject, Sidecar
from edgeplace.snapshot.kinds import KINDS
from edgeplace.snapshot.namespaces import Namespace
from edgeplace.snapshot.nodes import Node
from edgeplace.snapshot.pods import REVISION_LABELS, ROLLOUT_HASH, Pod, WorkloadKey
from edgeplace.snapshot.readings import Readings
from edgeplace.snapshot.resources import AppGraph, EdgeSite, EnergyBudget
from edgeplace.snapshot.selectors import has_labels
from edgeplace.snapshot.services import Service
from edgeplace.snapshot.volumes import Claim, Volume
from edgeplace.snapshot.webhook import Webhook
from edgeplace.snapshot.workloads import Job, Workload


@dataclass(frozen=True, eq=False)
class Snapshot:
    records: Mapping[str, Mapping[Key, Record]]
    """By kind. A kind that the cluster does not serve is absent."""
    readings: Readings = field(default_factory=Readings)
    now: float = 0.0
    """Seconds since the epoch."""
    webhook: Webhook | None = None
    """None if it is not installed."""

    @classmethod
    def of(cls, manifests: Iterable[Json], readings: Readings | None = None, now: float = 0.0) -> Self:
        """From well-formed manifests of known kinds, each namespaced one with its namespace."""
        records: dict[str, dict[Key, Record]] = {kind: {} for kind in KINDS}
        for manifest in manifests:
            record = KINDS[manifest["kind"]].record.model_validate(manifest)
            records[manifest["kind"]][record.key] = record
        return cls(records, readings or Readings(), now)

    def _all(self, kind: str) -> Mapping[Key, Any]:
        return self.records.get(kind, {})

    @cached_property
    def sites(self) -> Mapping[str, EdgeSite]:
        return {key.name: site for key, site in sorted(self._all("EdgeSite").items())}

    @cached_property
    def apps(self) -> Mapping[Key, AppGraph]:
        """Oldest first, which is the order of their claims on workloads and nodes."""
        return dict(sorted(self._all("AppGraph").items(), key=lambda item: (item[1].created, item[0])))

    @property
    def budgets(self) -> Mapping[Key, EnergyBudget]:
        return self._all("EnergyBudget")

    @cached_property
    def nodes(self) -> Mapping[str, Node]:
        return {key.name: node for key, node in sorted(self._all("Node").items())}

    @cached_property
    def namespaces(self) -> Mapping[str, Namespace]:
        return {key.name: namespace for key, namespace in self._all("Namespace").items()}

    @property
    def pods(self) -> Mapping[Key, Pod]:
        return self._all("Pod")

    @cached_property
    def workloads(self) -> Mapping[WorkloadKey, Workload]:
        found = {w.ref: w for kind in ("Deployment", "StatefulSet") for w in self._all(kind).values()}
        for rollout in self._all("Rollout").values():
            lender = found.get(WorkloadKey("Deployment", rollout.namespace, rollout.lender))
            found[rollout.ref] = rollout.borrowing(lender)
        return found

    @property
    def jobs(self) -> Mapping[Key, Job]:
        return self._all("Job")

    @property
    def services(self) -> Mapping[Key, Service]:
        return self._all("Service")

    @property
    def claims(self) -> Mapping[Key, Claim]:
        return self._all("PersistentVolumeClaim")

    @property
    def volumes(self) -> Mapping[Key, Volume]:
        return self._all("PersistentVolume")

    @property
    def disruption_budgets(self) -> Mapping[Key, DisruptionBudget]:
        return self._all("PodDisruptionBudget")

    @property
    def destination_rules(self) -> Mapping[Key, IstioObject]:
        return self._all("DestinationRule")

    @property
    def virtual_services(self) -> Mapping[Key, IstioObject]:
        return self._all("VirtualService")

    @property
    def sidecars(self) -> Mapping[Key, Sidecar]:
        return self._all("Sidecar")

    @cached_property
    def gateway_routes(self) -> list[GatewayRoute]:
        return [route for kind in ("HTTPRoute", "GRPCRoute") for _, route in sorted(self._all(kind).items())]

    @cached_property
    def backend_policies(self) -> list[BackendPolicy]:
        kinds = ("BackendTLSPolicy", "XBackendTrafficPolicy")
        return [policy for kind in kinds for _, policy in sorted(self._all(kind).items())]

    @cached_property
    def shows_proxies(self) -> bool:
        """Whether any pod has Istio's proxy. If none has, that one pod lacks it says nothing."""
        return any(pod.has_proxy for pod in self.pods.values())

    @property
    def has_istio(self) -> bool:
        return "DestinationRule" in self.records and "VirtualService" in self.records

    @cached_property
    def pods_by_workload(self) -> Mapping[WorkloadKey | None, list[Pod]]:
        """The pods that have not finished. One written by hand belongs to the workload that selects it."""
        pods = defaultdict(list)
        for pod in self.pods.values():
            if not pod.finished:
                pods[pod.workload or (None if pod.uid else self._selector_of(pod))].append(pod)
        return dict(pods)

    @cached_property
    def rollout_pods(self) -> list[Pod]:
        """The living pods of Argo Rollouts."""
        return [pod for pod in self.pods.values() if ROLLOUT_HASH in pod.labels and pod.deleted is None]

    @cached_property
    def services_of_a_revision(self) -> list[Service]:
        """Those that select on a revision label, as an Argo Rollout's stable and canary Services do."""
        labels = set(REVISION_LABELS.values())
        return [service for service in self.services.values() if not labels.isdisjoint(service.selector)]

    @cached_property
    def partly_read_nodes(self) -> set[str]:
        """Those that could not be read in full, or that run a pod which could not."""
        hosts = {pod.node for pod in self.pods.values() if pod.unreadable and not pod.finished}
        return hosts | {name for name, node in self.nodes.items() if node.unreadable}

    def living_pods(self, workload: WorkloadKey) -> tuple[Pod, ...]:
        """Not finished, being deleted or set aside. The oldest is first."""
        return tuple(pod for pod in self._undeleted_pods(workload) if not pod.set_aside)

    def pods_set_aside(self, workload: WorkloadKey) -> tuple[Pod, ...]:
        return tuple(pod for pod in self._undeleted_pods(workload) if pod.set_aside)

    def _undeleted_pods(self, workload: WorkloadKey) -> list[Pod]:
        alive = (pod for pod in self.pods_by_workload.get(workload, ()) if pod.deleted is None)
        return sorted(alive, key=lambda pod: (pod.created, pod.name))

    def is_lost(self, pod: Pod) -> bool:
        """Whether it is bound to a node that is not ready, or is gone."""
        node = self.nodes.get(pod.node)
        return bool(pod.node) and not (node and node.ready)

    def services_selecting(self, namespace: str, labels: Mapping[str, str]) -> list[Service]:
        candidates = (
            s for label in labels.items() for s in self._services_by_label.get((namespace, label), ())
        )
        return [service for service in candidates if has_labels(labels, service.selector)]

    @cached_property
    def _services_by_label(self) -> Mapping[tuple[str, tuple[str, str]], list[Service]]:
        """Each under its namespace, and one of the labels that it selects on."""
        found = defaultdict(list)
        for service in self.services.values():
            if service.selector:
                found[service.namespace, min(service.selector.items())].append(service)
        return dict(found)

    def _selector_of(self, pod: Pod) -> WorkloadKey | None:
        workloads = (w for w in self.workloads.values() if w.namespace == pod.namespace)
        return next((w.ref for w in workloads if w.selector.matches(pod.labels)), None)
