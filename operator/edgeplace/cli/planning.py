"""What `plan` and `explain` share: one pass over files or the cluster, which writes nothing."""

import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from edgeplace.api.reasons import EventReason
from edgeplace.cli.options import metrics_from, settings_from
from edgeplace.cluster.sites import site_problems
from edgeplace.controllers.energybudget import budget_problems
from edgeplace.controllers.loop import Plan, decide
from edgeplace.errors import InputError
from edgeplace.observe.manifests import read_manifests
from edgeplace.observe.text import label_of
from edgeplace.plan.solving import Answer, Request, solve_now, warm_up_for
from edgeplace.snapshot.base import Json, Key, Record
from edgeplace.snapshot.cluster import Snapshot
from edgeplace.snapshot.kinds import KINDS
from edgeplace.snapshot.resources import AppGraph

_FRONT_FINDERS = ("moead", "momfea-ms")


@dataclass(frozen=True, eq=False)
class DryRun:
    plan: Plan
    seconds: Mapping[Key, float]
    faults: tuple[str, ...]
    """Bad input, each with its file, object and field."""


def dry_run(
    files: Sequence[Path], options: dict[str, Any], policy: Json | None = None, fronts: bool = False
) -> DryRun:
    """`policy` replaces fields of every app's `spec.placement`. It, or `fronts`, plans apps afresh."""
    snapshot, origins = _observe(files, options)
    if policy or fronts:
        apps = {key: _with_policy(app, policy or {}, fronts) for key, app in snapshot.apps.items()}
        snapshot = replace(snapshot, records={**snapshot.records, "AppGraph": apps})

    seconds: dict[Key, float] = defaultdict(float)
    compiling = 0.0

    def solver(request: Request) -> Answer:
        nonlocal compiling
        asked = time.perf_counter()
        warm_up_for(request)
        started = time.perf_counter()
        answer = solve_now(request, options["seed"], options["time_limit"])
        compiling += started - asked
        seconds[request.app] += time.perf_counter() - started
        return answer

    settings = settings_from(options, paced=False)
    started = time.perf_counter()
    plan = decide(snapshot, settings, solver)
    shared = time.perf_counter() - started - compiling - sum(seconds.values())
    for app in plan.apps:
        seconds[app.graph.key] += shared / len(plan.apps)

    topology = plan.topology
    problems = [
        *(("EdgeSite", s.key, p) for s in snapshot.sites.values() for p in site_problems(s, topology)),
        *(("AppGraph", app.graph.key, p) for app in plan.apps for p in app.problems),
        *(
            ("EnergyBudget", b.key, p)
            for b in snapshot.budgets.values()
            for p in budget_problems(b, snapshot)
        ),
        *(
            ("Job", e.subject.key, e.message)
            for e in plan.batch.events
            if e.reason == EventReason.INVALID_CYCLES
        ),
    ]
    faults = (
        f"{origins.get((kind, key), 'cluster')}: {kind} {key}: {problem}" for kind, key, problem in problems
    )
    return DryRun(plan, seconds, tuple(faults))


def _observe(files: Sequence[Path], options: dict[str, Any]) -> tuple[Snapshot, dict[tuple[str, Key], str]]:
    manifests = read_manifests(files, options["namespace"])
    records: dict[str, dict[Key, Record]] = {kind: {} for kind in KINDS}
    where = ", ".join(map(label_of, files))
    webhook = None
    if options["cluster"] or not files:
        from edgeplace.kube import Api
        from edgeplace.observe.cache import read_cluster
        from edgeplace.webhook.registration import read_webhook

        api = Api.connect()
        records = read_cluster(api, lenient=bool(files))
        webhook = read_webhook(api, time.time())
    elif not any(manifest.kind in ("AppGraph", "Job") for manifest in manifests):
        raise InputError(f"there is no AppGraph in {where}: `edgeplace init` drafts one")
    elif not any(manifest.kind == "Node" for manifest in manifests):
        remedy = "add `kubectl get nodes -o yaml` to them, or pass --cluster"
        raise InputError(f"there is no Node in {where}: {remedy}")
    for manifest in manifests:
        records.setdefault(manifest.kind, {})[manifest.key] = manifest.record

    # Files written by hand have no times in them, and then nor does their plan: it is the same on every run.
    # Prometheus, though, is asked for the history up to the real time.
    metrics = metrics_from(options)
    dated = any(getattr(record, "created", 0) for kind in records.values() for record in kind.values())
    snapshot = Snapshot(records, now=time.time() if dated or metrics else 0.0)
    if webhook:
        # The operator would register the namespace of an AppGraph that is still only in a file.
        namespaces = frozenset(key.namespace for key in snapshot.apps) - webhook.excluded
        snapshot = replace(snapshot, webhook=replace(webhook, namespaces=namespaces))
    if metrics:
        snapshot = replace(snapshot, readings=metrics.read(snapshot))
    return snapshot, {(manifest.kind, manifest.key): manifest.file for manifest in manifests}


def _with_policy(app: AppGraph, policy: Json, fronts: bool) -> AppGraph:
    if app.problems or not isinstance(app.raw_spec, dict):
        return app
    if fronts and policy.get("algorithm", app.spec.placement.algorithm) not in _FRONT_FINDERS:
        if "algorithm" in policy:
            raise InputError(f"--pareto needs --algorithm {' or '.join(_FRONT_FINDERS)}")
        policy = policy | {"algorithm": _FRONT_FINDERS[0]}
    spec = app.raw_spec | {"placement": app.raw_spec.get("placement", {}) | policy}
    # A copy would keep the spec that the original has parsed and cached.
    fields: dict[str, Any] = {name: getattr(app, name) for name in AppGraph.model_fields}
    fields.update(raw_spec=spec, raw_status={})
    return AppGraph.model_construct(**fields)
