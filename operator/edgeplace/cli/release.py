"""`edgeplace release`."""

import time

import click

from edgeplace.cli.options import namespace_option
from edgeplace.errors import InputError, UnavailableError

_ATTEMPTS = 30


@click.command("release", short_help="Undo every write made for an app, with no operator running.")
@click.argument("app")
@namespace_option
def command(app: str, namespace: str) -> None:
    """Undo every write made for APP (NAME or NAMESPACE/NAME), with no operator running.

    It also frees an AppGraph whose deletion is waiting for the operator. A running operator would place the
    app again: set its mode to Recommend instead.
    """
    from edgeplace.api.status import AppGraphStatus
    from edgeplace.controllers.appgraph.release import marked_objects, release
    from edgeplace.kube import Api
    from edgeplace.observe.cache import Cache, read_cluster
    from edgeplace.plan.writes import finalizer_writes, status_writes
    from edgeplace.runtime.writer import Writer
    from edgeplace.snapshot.base import Key
    from edgeplace.snapshot.cluster import Snapshot
    from edgeplace.suggest import did_you_mean

    key, api = Key.parse(app, namespace), Api.connect()
    kinds = ("AppGraph", "Deployment", "StatefulSet", "Pod", "DestinationRule", "VirtualService")
    for attempt in range(_ATTEMPTS):
        cache = Cache()
        snapshot = Snapshot(read_cluster(api, kinds, lenient=True, cache=cache))
        marked, graph = marked_objects(snapshot), snapshot.apps.get(key)
        if attempt == 0 and graph is None and key not in marked:
            known = map(str, {*snapshot.apps, *marked})
            raise InputError(
                f"there is no AppGraph {key}, and nothing that it wrote{did_you_mean(str(key), known)}"
            )
        undo = release(marked.get(key, ()), time.time())
        writes = list(undo.writes)
        if graph and key not in marked:
            writes = finalizer_writes(graph, wanted=False) or status_writes(graph, AppGraphStatus())
        if undo.done and not writes:
            click.echo(f"AppGraph {key} is released")
            return
        for outcome in Writer(api, cache).make(writes):
            if outcome.error and not outcome.error.outdated:
                raise outcome.error
            if not outcome.error and undo.done and outcome.write.kind != "AppGraph":
                verb = "deleted" if outcome.write.action == "delete" else "restored"
                click.echo(f"{outcome.write.kind} {outcome.write.key} {verb}")
        time.sleep(0 if undo.done else 1)
    raise UnavailableError(f"the writes of {key} keep coming back: is an operator running?")
