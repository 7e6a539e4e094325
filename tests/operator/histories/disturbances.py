"""What users, hardware and bad luck do to the cluster. It remembers what the users meant to have."""

import copy
from collections import Counter

from tests.operator.histories.objects import REQUIRED, ZONE
from tests.operator.histories.store import merged
from tests.support.manifests import node

RECORD = "edgeplace.dev/placement"
_GARBAGE = ("{", '{"version": 2}', '{"app": "shop", "original": {"affinity": null}}')


class Disturbances:
    def __init__(self, scenario, cluster):
        self._scenario, self._cluster, self._store = scenario, cluster, cluster.store
        self.process = None
        self.written = {name: service.workload() for name, service in scenario.services.items()}
        """Each workload as its user last wrote it."""
        self.reverts = Counter()
        self.invalid = set()
        """The names of the AppGraphs and EdgeSites that are, and of the workloads whose annotation is."""

    # Nodes.

    def lose(self, name):
        self._cluster.nodes.lost.add(name)

    def bring_back(self, name):
        self._cluster.nodes.lost.discard(name)

    def break_node(self, name):
        self._cluster.nodes.broken.add(name)

    def slow_down(self, name):
        self._cluster.nodes.slow.add(name)

    def add_node(self, name, cores):
        if not self._store.find("Node", name):
            manifest = node(name, cpu=str(cores))
            manifest["status"]["conditions"][0]["lastTransitionTime"] = self._store.timestamp()
            self._store.create(manifest)

    def delete_node(self, name):
        if self._store.find("Node", name):
            self._store.delete("Node", name)

    def cordon(self, name, cordoned):
        if self._store.find("Node", name):
            self._store.patch("Node", name, {"spec": {"unschedulable": cordoned or None}})

    def speed_up(self, site, frequency):
        self._store.patch("EdgeSite", site, {"spec": {"hardware": [{"frequency": frequency}]}})

    # Workloads.

    def scale(self, name, replicas):
        self._patch(name, {"replicas": replicas})

    def release(self, name, tag):
        (container,) = self.written[name]["spec"]["template"]["spec"]["containers"]
        containers = [container | {"image": f"example.org/{name}:{tag}"}]
        self._patch(name, {"template": {"spec": {"containers": containers}}})

    def keep_out_of(self, name, zone, how):
        """An edit adds the rule beside whatever is there. An apply replaces the whole list of terms."""
        rule = {"key": ZONE, "operator": "NotIn", "values": [zone]}

        def with_rule(manifest):
            affinity = manifest["spec"]["template"]["spec"].get("affinity", {}).get("nodeAffinity", {})
            terms = copy.deepcopy(affinity.get(REQUIRED, {}).get("nodeSelectorTerms", [{}]))
            for term in terms:
                others = [each for each in term.get("matchExpressions", ()) if each["key"] != ZONE]
                term["matchExpressions"] = [rule, *others]
            affinity = {"nodeAffinity": {REQUIRED: {"nodeSelectorTerms": terms}}}
            return merged(manifest, {"spec": {"template": {"spec": {"affinity": affinity}}}})

        self.written[name] = with_rule(self.written[name])
        if live := self._cluster.workload(name):
            self._write(with_rule(live) if how == "edit" else merged(live, self.written[name]), name)

    def reapply(self, name, how):
        """An apply keeps edgeplace's annotation, as a GitOps tool's sync does. A replace drops it."""
        if (live := self._cluster.workload(name)) is None:
            self._store.create(self.written[name])
            return
        if how == "replace":
            live = merged(live, {"metadata": {"annotations": {RECORD: None}}})
            self.invalid.discard(name)
        self._write(live | {"spec": self.written[name]["spec"]}, name)

    def delete_workload(self, name):
        if live := self._cluster.workload(name):
            self._store.delete(live["kind"], name)
            self.invalid.discard(name)

    def _patch(self, name, spec):
        self.written[name] = merged(self.written[name], {"spec": spec})
        if live := self._cluster.workload(name):
            self._store.patch(live["kind"], name, {"spec": spec})

    def _write(self, manifest, name):
        was_pinned = self._cluster.workload(name)["spec"] != self.written[name]["spec"]
        self.reverts[name] += was_pinned
        self._store.update(manifest)

    # Bad objects.

    def spoil_graph(self, app, spoilt):
        flows = self._scenario.graph(app)["spec"]["flows"] + [{"from": "users", "to": "typo"}] * spoilt
        self._store.patch("AppGraph", app, {"spec": {"flows": flows}})
        (self.invalid.add if spoilt else self.invalid.discard)(app)

    def spoil_site(self, site, spoilt):
        links = self._store.get("EdgeSite", site)["spec"]["links"]
        links = [link for link in links if link["site"] != site] + [{"site": site}] * spoilt
        self._store.patch("EdgeSite", site, {"spec": {"links": links}})
        (self.invalid.add if spoilt else self.invalid.discard)(site)

    def spoil_annotation(self, name, variant):
        if live := self._cluster.workload(name):
            self._store.patch(live["kind"], name, {"metadata": {"annotations": {RECORD: _GARBAGE[variant]}}})
            self.invalid.add(name)

    # The operator.

    def crash(self, after_writes, seconds):
        if self.process:
            self.process.crash = after_writes, seconds

    def cut_webhook(self, cut):
        if self.process:
            self.process.admission.reachable = not cut
            self.process.wake()

    def race(self, writes):
        if self.process:
            self.process.races = writes
