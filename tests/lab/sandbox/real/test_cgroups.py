"""On folders that are laid out as the kernel's are. Only `make test-nodes` meets real cgroups."""

import json
from pathlib import Path

import pytest

from edgeplace.errors import UnavailableError
from edgeplace_lab.sandbox.real.cgroups import Cgroup, remove_recorded

V2_MOUNT = "35 24 0:30 / /sys/fs/cgroup rw,nosuid shared:9 - cgroup2 cgroup2 rw,nsdelegate"
HYBRID_MOUNTS = """\
30 24 0:26 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw
31 24 0:27 / /sys/fs/cgroup/cpu,cpuacct rw shared:5 - cgroup cgroup rw,cpu,cpuacct
32 24 0:28 /docker/abc /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory
33 24 0:29 / /sys/fs/cgroup/systemd rw - cgroup cgroup rw,xattr,name=systemd"""


def v2_cgroup(folder, controllers="cpu cpuset memory pids io", **files):
    for name, text in ({"controllers": controllers, "subtree_control": "", "procs": ""} | files).items():
        (folder / f"cgroup.{name}").write_text(text)
    return Cgroup({"": folder})


def test_a_machine_with_both_versions_uses_v1_as_far_as_it_is_mounted():
    memberships = "4:memory:/docker/abc/job\n3:cpu,cpuacct:/user.slice\n2:rdma:/\n1:name=systemd:/a\n0::/a\n"
    assert Cgroup.parse(memberships, HYBRID_MOUNTS).folders == {
        "memory": Path("/sys/fs/cgroup/memory/job"),
        "cpu,cpuacct": Path("/sys/fs/cgroup/cpu,cpuacct/user.slice"),
        "name=systemd": Path("/sys/fs/cgroup/systemd/a"),
    }


@pytest.mark.parametrize("path", ["/run.scope", "/run.scope/edgeplace-callers"])
def test_a_second_sandbox_under_v2_stands_beside_the_first(path):
    assert Cgroup.parse(f"0::{path}\n", V2_MOUNT).folders == {"": Path("/sys/fs/cgroup/run.scope")}


def test_a_missing_controller_is_named(tmp_path):
    with pytest.raises(UnavailableError, match=r"controllers cpuset\. .*Delegate=yes"):
        v2_cgroup(tmp_path, "cpu memory pids").require_usable()


def test_a_cgroup_that_systemd_has_not_delegated_is_left_alone(tmp_path):
    with pytest.raises(UnavailableError, match="delegated cgroup, so run it in a cgroup of its own"):
        v2_cgroup(tmp_path, type="domain").require_usable()


def test_under_v2_the_callers_make_way_so_that_nodes_can_have_controllers(tmp_path):
    own = v2_cgroup(tmp_path, "memory cpu", type="domain", procs="41\n")

    sandbox = own.sandbox(tmp_path / "record")
    sandbox.limit_cpu(0.5)

    assert (tmp_path / "edgeplace-callers/cgroup.procs").read_text() == "41"
    assert (tmp_path / "cgroup.subtree_control").read_text() == "+cpu +memory"
    assert (sandbox.folders[""] / "cpu.max").read_text() == "2500 5000"
    assert json.loads((tmp_path / "record").read_text()) == [str(sandbox.folders[""])]


def test_the_machines_root_cgroup_is_never_changed(tmp_path):
    v2_cgroup(tmp_path, procs="1\n").sandbox(tmp_path / "record")
    assert (tmp_path / "cgroup.subtree_control").read_text() == ""
    assert not (tmp_path / "edgeplace-callers").exists()


def test_a_very_slow_node_gets_a_longer_period_as_a_quota_cannot_be_under_a_millisecond(tmp_path):
    Cgroup({"cpu,cpuacct": tmp_path}).limit_cpu(0.1)
    assert [(tmp_path / f"cpu.cfs_{name}_us").read_text() for name in ("quota", "period")] == [
        "1000",
        "10000",
    ]


def test_a_record_cannot_name_a_cgroup_that_is_not_a_sandboxs(tmp_path):
    (other := tmp_path / "system.slice").mkdir()
    (tmp_path / "record").write_text(json.dumps([str(other)]))
    remove_recorded(tmp_path / "record")
    assert other.exists()
