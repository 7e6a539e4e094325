"""One namespace's workloads, and the names by which they can be called."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated

from pydantic import BeforeValidator

from edgeplace.snapshot.base import Part, Record, at
from edgeplace.snapshot.selectors import has_labels
from edgeplace.snapshot.surroundings import Service
from edgeplace.snapshot.workloads import Workload

_Text = Annotated[str, BeforeValidator(str)]


class ConfigMap(Record):
    data: dict[str, _Text] = {}


class Entrance(Service):
    type: str = at("spec.type", "ClusterIP")

    @property
    def exposed(self) -> bool:
        return self.type in ("LoadBalancer", "NodePort")


class _Variable(Part):
    name: str
    value: _Text = ""
    config_map: str = at("valueFrom.configMapKeyRef.name", "")
    key: str = at("valueFrom.configMapKeyRef.key", "")


class _Import(Part):
    config_map: str = at("configMapRef.name", "")


class _Container(Part):
    env: tuple[_Variable, ...] = ()
    env_from: tuple[_Import, ...] = ()
    command: tuple[_Text, ...] = ()
    args: tuple[_Text, ...] = ()


class Program(Workload):
    containers: tuple[_Container, ...] = at("spec.template.spec.containers", ())


@dataclass(frozen=True)
class Inventory:
    namespace: str
    programs: Sequence[Program] = ()
    services: Sequence[Entrance] = ()
    config_maps: Mapping[str, ConfigMap] = field(default_factory=dict)

    @cached_property
    def backends(self) -> dict[str, list[Program]]:
        """By host name. With no Service in sight, each workload is taken to have one of its own name."""
        if not self.services:
            return {program.name: [program] for program in self.programs}
        return {
            service.name: [
                p for p in self.programs if service.selector and has_labels(p.pod_labels, service.selector)
            ]
            for service in self.services
        }

    def settings(self, program: Program) -> Iterator[tuple[str, str]]:
        """The name and value of each variable and flag that the workload's containers are given."""
        for container in program.containers:
            for source in container.env_from:
                yield from self._data(source.config_map).items()
            for variable in container.env:
                yield variable.name, self._data(variable.config_map).get(variable.key, variable.value)
            flag = ""
            for word in " ".join([*container.command, *container.args]).split():
                if word.startswith("-"):
                    flag, _, word = word.partition("=")
                if word:
                    yield flag or "args", word
                    flag = ""

    def _data(self, name: str) -> Mapping[str, str]:
        return self.config_maps[name].data if name in self.config_maps else {}
