"""The objects that a draft is made from, read in more detail than decisions need."""

from dataclasses import replace
from typing import Annotated

from pydantic import AliasChoices, AliasPath, BeforeValidator, Field

from edgeplace.draft.routes import ROUTES
from edgeplace.observe.autoscalers import AUTOSCALERS
from edgeplace.snapshot.base import Owner, Part, Record, at
from edgeplace.snapshot.kinds import KINDS, Kind
from edgeplace.snapshot.services import Service
from edgeplace.snapshot.workloads import Workload

_Text = Annotated[str, BeforeValidator(str)]


class ConfigMap(Record):
    data: dict[str, _Text] = {}


class Namespace(Record):
    labels: dict[str, _Text] = at("metadata.labels", {})


class ExposableService(Service):
    external_ips: tuple[str, ...] = at("spec.externalIPs", ())

    @property
    def exposed(self) -> bool:
        return self.type in ("LoadBalancer", "NodePort") or bool(self.external_ips)


class _Variable(Part):
    name: str
    value: _Text = ""
    config_map: str = at("valueFrom.configMapKeyRef.name", "")
    key: str = at("valueFrom.configMapKeyRef.key", "")
    field_path: str = at("valueFrom.fieldRef.fieldPath", "")


class _EnvSource(Part):
    config_map: str = at("configMapRef.name", "")
    prefix: str = ""


class _Mount(Part):
    name: str = ""
    sub_path: str = ""
    read_only: bool = False


class Container(Part):
    image: _Text = ""
    env: tuple[_Variable, ...] = ()
    env_from: tuple[_EnvSource, ...] = ()
    command: tuple[_Text, ...] = ()
    args: tuple[_Text, ...] = ()
    volume_mounts: tuple[_Mount, ...] = ()
    restart_policy: str = ""


class _Item(Part):
    key: str
    path: str = ""


class _Projection(Part):
    config_map: str = at("configMap.name", "")
    items: tuple[_Item, ...] = at("configMap.items", ())


class _Volume(_Projection):
    name: str = ""
    host_path: str = at("hostPath.path", "")
    projections: tuple[_Projection, ...] = at("projected.sources", ())


class PodTemplate(Part):
    labels: dict[str, _Text] = at("metadata.labels", {})
    annotations: dict[str, _Text] = at("metadata.annotations", {})
    containers: tuple[Container, ...] = at("spec.containers", ())
    init_containers: tuple[Container, ...] = at("spec.initContainers", ())
    volumes: tuple[_Volume, ...] = at("spec.volumes", ())

    @property
    def running(self) -> tuple[Container, ...]:
        """Sidecars too, but not the init containers that finish before the first request."""
        return (*self.containers, *(c for c in self.init_containers if c.restart_policy == "Always"))

    @property
    def config_maps(self) -> set[str]:
        """The names of those that it refers to in any way."""
        containers = (*self.containers, *self.init_containers)
        return {
            *(variable.config_map for container in containers for variable in container.env),
            *(source.config_map for container in containers for source in container.env_from),
            *(source.config_map for volume in self.volumes for source in (volume, *volume.projections)),
        } - {""}


class Program(Workload):
    pod: PodTemplate = at("spec.template")


class Unplaceable(Record):
    """A workload of a kind that an AppGraph cannot name."""

    kind: str
    owners: tuple[Owner, ...] = at("metadata.ownerReferences", ())
    pod: PodTemplate = Field(
        default=PodTemplate(),
        validation_alias=AliasChoices(
            AliasPath("spec", "template"), AliasPath("spec", "jobTemplate", "spec", "template")
        ),
    )


SURVEYED = {
    kind.name: kind
    for kind in (
        *(KINDS[name] for name in ("EdgeSite", "AppGraph", "Node", "Pod", "DestinationRule")),
        *(replace(KINDS[name], record=Program) for name in ("Deployment", "StatefulSet")),
        replace(KINDS["Service"], record=ExposableService),
        Kind("ConfigMap", "v1", "configmaps", ConfigMap),
        Kind("Namespace", "v1", "namespaces", Namespace, namespaced=False),
        Kind("DaemonSet", "apps/v1", "daemonsets", Unplaceable),
        Kind("ReplicaSet", "apps/v1", "replicasets", Unplaceable),
        Kind("ReplicationController", "v1", "replicationcontrollers", Unplaceable),
        Kind("Job", "batch/v1", "jobs", Unplaceable),
        Kind("CronJob", "batch/v1", "cronjobs", Unplaceable),
        Kind("Rollout", "argoproj.io/v1alpha1", "rollouts", Unplaceable),
        Kind("DeploymentConfig", "apps.openshift.io/v1", "deploymentconfigs", Unplaceable),
        *ROUTES,
        *AUTOSCALERS.values(),
    )
}
