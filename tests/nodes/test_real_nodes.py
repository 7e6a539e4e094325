"""What only real nodes have: DNS, Traefik, cAdvisor, image pulls, and a machine to keep clean."""

import contextlib
import json
import os
import signal
from pathlib import Path

import pytest

from edgeplace.errors import InputError
from edgeplace.observe.queries import default_queries
from edgeplace_lab.sandbox import Sandbox, lifecycle, programs
from edgeplace_lab.sandbox.background import EDGEPLACE
from edgeplace_lab.sandbox.folder import Folder
from edgeplace_lab.sandbox.processes import ProcessIdentity
from edgeplace_lab.sandbox.real.images import image_of
from edgeplace_lab.sandbox.workload import containerised
from tests.support import manifests as m
from tests.support.cluster import failed, field, nodes_of, wait_for, wait_until_equal
from tests.support.deploy import run
from tests.support.nodes import add_nodes, app, serve

pytestmark = pytest.mark.nodes


def sandbox_command(sandbox, *arguments):
    return run(*EDGEPLACE, "sandbox", *arguments, f"--dir={sandbox.directory}")


def test_the_default_queries_read_the_true_work_from_cadvisor_and_the_true_rate_from_traefik(real):
    work = {"cycles": "40M", "service-time": "constant"}
    serve(real, app("store", "harbour-2", work), app("web", "harbour-1", {"calls": "store"}))
    queries = default_queries(window=40)

    def read(query, label, prefix):
        return sum(value for labels, value in real.query(queries[query]) if labels[label].startswith(prefix))

    load = real.load("web", {"ridge": 10})
    wait_until_equal(
        lambda: read("ingressRate", "service", f"{real.namespace}-web-"), pytest.approx(10, rel=0.2)
    )
    # Ten requests a second, of 20 ms each. `web` reaches `store` by its name.
    wait_until_equal(lambda: read("podCpu", "pod", "store-"), pytest.approx(0.2, rel=0.2))
    assert set(load.stop().served) == {"harbour"}


def test_the_sandbox_commands_work_on_real_nodes(real):
    serve(real, app("web", "harbour-1"))

    def served():
        return sandbox_command(real, "load", "web", "ridge=20", "--for=1s", f"--namespace={real.namespace}")

    assert "2 at harbour" in sandbox_command(real, "status")
    wait_for(lambda: "harbour 100%" in served())
    sandbox_command(real, "battery", "ridge", "--charge=42")
    wait_until_equal(lambda: [value for _, value in real.query("victron_state_of_charge")], [42])

    for action in ("refuse", "silence"):
        sandbox_command(real, "site", action, "harbour")
        report = real.load("web", {"ridge": 20}, seconds=1, via="none", timeout=2).wait()
        assert {each.status for each in report.outcomes} == {502 if action == "refuse" else 0}
    assert nodes_of(real, "web") == ["harbour-1"]
    sandbox_command(real, "site", "mend", "harbour")
    assert not failed(real.load("web", {"ridge": 20}, seconds=1, via="none").wait())


def test_what_needs_a_mesh_or_a_stand_in_is_refused_by_name(real):
    real.apply(m.service("web"))
    with pytest.raises(InputError, match="no mesh, and so no sidecar"):
        real.load("web", {"ridge": 1}, via="sidecar")
    with pytest.raises(InputError, match="has real nodes, and so cannot install istio"):
        real.install_istio()


def test_an_applied_node_boots_and_pulls_a_loaded_image_and_a_deleted_one_stops(real):
    image = "registry.example.org/team/web:2"
    sandbox_command(real, "image", image_of(programs.workload(), image))
    add_nodes(real, m.node("moor-1", cpu="1", memory="512Mi"))
    serve(real, containerised(app("web", "moor-1"), image))
    assert field(real, "node", "moor-1", "status.capacity.cpu") == "1"
    assert field(real, "node", "moor-1", "status.allocatable.memory") == "512Mi"
    machine = ProcessIdentity.of(real.status()["processes"]["node-moor-1"])

    real.kubectl("delete", "node", "moor-1")

    wait_for(lambda: not machine.alive() and not (real.directory / "data/nodes/moor-1").exists())


def test_no_node_has_an_interface_or_a_route_that_leads_out(real):
    for name, pid in real.status()["processes"].items():

        def show(*what, pid=pid):
            return json.loads(run("nsenter", f"--net=/proc/{pid}/ns/net", "ip", "-json", "-details", *what))

        kinds = {
            link.get("linkinfo", {}).get("info_kind", link["ifname"])
            for link in show("link")
            if "UP" in link["flags"]
        }
        assert kinds <= {"lo", "tun", "veth"}, name
        assert all(route["dst"].startswith(("192.0.2.", "198.18.", "198.19.")) for route in show("route")), (
            name
        )


def machine_state():
    """What a kubelet, a kube-proxy or a container runtime changes on a machine that is its own."""
    settings = {}
    for folder in ("vm", "kernel", "fs", "net/ipv4", "net/netfilter", "net/bridge"):
        for path in Path("/proc/sys", folder).rglob("*"):
            if path.is_file() and path.stat().st_mode & 0o600 == 0o600 and path.name != "ns_last_pid":
                with contextlib.suppress(OSError):
                    settings[path] = path.read_bytes()
    return {
        **settings,
        "mounts": Path("/proc/self/mounts").read_text(),
        "links": sorted(Path("/sys/class/net").iterdir()),
        "rules": run("iptables", "--list-rules", "--table=nat"),
        "folders": [
            Path(path).exists()
            for path in ("/var/lib/kubelet", "/var/lib/cni", "/var/log/pods", "/opt/containerd", "/etc/cni")
        ],
    }


def test_a_killed_sandbox_leaves_the_machine_as_it_was(tmp_path):
    before, folder = machine_state(), Folder(tmp_path)
    try:
        run(*EDGEPLACE, "sandbox", "up", "--real-nodes", "--empty", f"--dir={tmp_path}")
        sandbox = Sandbox(tmp_path)
        cgroups = list(map(Path, json.loads(folder.cgroups.read_text())))
        pids = {int(pid) for file in cgroups[0].rglob("cgroup.procs") for pid in file.read_text().split()}
        programs_run = {
            Path(f"/proc/{pid}/comm").read_text().strip() for pid in pids if Path(f"/proc/{pid}").exists()
        }
        assert {"kubelet", "containerd", "kube-proxy", "coredns", "traefik"} <= programs_run
        own = sandbox.status()["processes"]
        processes = [ProcessIdentity.of(pid) for pid in (*pids, *own.values())]
        assert machine_state() == before

        os.kill(own["sandbox"], signal.SIGKILL)

        wait_for(lambda: not folder.in_use())
        assert not any(process.alive() for process in processes)
        assert not any(cgroup.exists() for cgroup in cgroups)
        assert sorted(path.name for path in tmp_path.iterdir()) == ["logs", "sandbox.lock"]
        assert machine_state() == before
    finally:
        lifecycle.stop(folder)
