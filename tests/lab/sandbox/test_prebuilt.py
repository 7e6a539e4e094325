"""Where the programs come from. The real installer runs, on a channel in a folder."""

import hashlib
import io
import json
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from edgeplace.errors import InputError, UnavailableError
from edgeplace_lab.sandbox import programs
from edgeplace_lab.sandbox.programs import conda, golang, releases

CONTROL_PLANE = ("etcd", "kube-apiserver", "kube-controller-manager", "kube-scheduler")
PLACEHOLDER = "/where/it/was/built"


@pytest.fixture(autouse=True)
def channel(tmp_path, monkeypatch):
    folder = tmp_path / "channel/noarch"
    folder.mkdir(parents=True)
    (folder / "repodata.json").write_text('{"packages": {}}')
    monkeypatch.setattr(conda, "_CHANNEL", folder.parent.as_uri())
    monkeypatch.setattr(golang, "control_plane_binary", lambda: Path("/compiled/controlplane"))
    monkeypatch.setattr(golang, "helm_binary", lambda: Path("/compiled/helm"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("EDGEPLACE_SANDBOX_BINARIES", raising=False)
    monkeypatch.delenv("EDGEPLACE_SANDBOX_COMPILE", raising=False)
    return folder


def publish(channel, spec, *names):
    """A package whose programs print the prefix that was written into them."""
    name, version = spec.split("==")
    record = {"name": name, "version": version, "build": "0", "build_number": 0, "subdir": "noarch"}
    files = {f"bin/{program}": f"#!/bin/sh\necho {PLACEHOLDER}\n" for program in names}
    baked = {"path_type": "hardlink", "file_mode": "text", "prefix_placeholder": PLACEHOLDER}
    paths = {"paths_version": 1, "paths": [{"_path": path} | baked for path in files]}
    files |= {"info/index.json": json.dumps(record), "info/paths.json": json.dumps(paths)}
    archive = channel / f"{name}-{version}-0.tar.bz2"
    with tarfile.open(archive, "w:bz2") as tar:
        for path, text in files.items():
            entry = tarfile.TarInfo(path)
            entry.size, entry.mode = len(text), 0o755
            tar.addfile(entry, io.BytesIO(text.encode()))
    index = json.loads((channel / "repodata.json").read_text())
    index["packages"][archive.name] = record | {"sha256": hashlib.sha256(archive.read_bytes()).hexdigest()}
    (channel / "repodata.json").write_text(json.dumps(index))


@pytest.fixture
def kubernetes(channel):
    server, client, etcd = releases._KUBERNETES
    publish(channel, server, *CONTROL_PLANE[1:], "kubelet", "kube-proxy")
    publish(channel, client, "kubectl")
    publish(channel, etcd, "etcd")


@pytest.fixture
def own(tmp_path, monkeypatch):
    folder = tmp_path / "own"
    folder.mkdir()
    for name in CONTROL_PLANE:
        (folder / name).touch(mode=0o755)
    monkeypatch.setenv("EDGEPLACE_SANDBOX_BINARIES", str(folder))
    return folder


def is_the_wheels(kubectl):
    return kubectl.is_relative_to(Path(sys.prefix).resolve())


def test_an_environment_knows_its_final_path_and_leaves_no_downloads(channel, tmp_path):
    publish(channel, "tool==1.0", "tool")
    publish(channel, "tool==2.0", "newer")
    prefix = conda.installed("tool-1.0", "tool==1.0")
    assert subprocess.check_output([prefix / "bin/tool"], text=True).strip() == str(prefix)
    assert {path.name for path in prefix.iterdir() if path.is_dir()} == {"bin", "conda-meta"}
    assert list((tmp_path / "cache").iterdir()) == [prefix.parent]
    assert not (tmp_path / "home").exists()
    (channel / "repodata.json").unlink()
    assert conda.installed("tool-1.0", "tool==1.0") == prefix


@pytest.mark.usefixtures("kubernetes")
def test_the_prebuilt_control_plane_comes_with_its_own_kubectl():
    kubectl = programs.kubectl()
    assert kubectl.is_file()
    assert {Path(command[-1]).parent for command in releases.control_plane().values()} == {kubectl.parent}


@pytest.mark.usefixtures("kubernetes")
def test_compiling_can_be_asked_for_and_then_nothing_is_fetched(monkeypatch, capsys):
    monkeypatch.setenv("EDGEPLACE_SANDBOX_COMPILE", "1")
    assert releases.control_plane()["etcd"] == ["/compiled/controlplane", "etcd"]
    assert is_the_wheels(programs.kubectl())
    assert not capsys.readouterr().err
    monkeypatch.setenv("EDGEPLACE_SANDBOX_COMPILE", "please")
    with pytest.raises(InputError, match="must be 1 or 0, not 'please'"):
        releases.control_plane()


def test_with_no_build_to_be_had_it_compiles_and_says_why_once(capsys):
    assert releases.control_plane()["etcd"] == ["/compiled/controlplane", "etcd"]
    said = capsys.readouterr().err
    assert "no build of kubernetes can be had" in said
    assert "No candidates were found" in said
    assert "Traceback" not in said
    assert is_the_wheels(programs.kubectl())
    assert not capsys.readouterr().err
    assert programs.helm() == Path("/compiled/helm")
    assert "no build of helm can be had" in capsys.readouterr().err


def test_the_users_own_control_plane_needs_no_fetch(own, capsys):
    assert releases.control_plane() == {name: [str(own / name)] for name in CONTROL_PLANE}
    assert is_the_wheels(programs.kubectl())
    (own / "kubectl").touch(mode=0o755)
    assert programs.kubectl() == own / "kubectl"
    assert not capsys.readouterr().err
    (own / "etcd").unlink()
    with pytest.raises(InputError, match="has no executable etcd"):
        releases.control_plane()


@pytest.mark.usefixtures("kubernetes")
def test_real_nodes_take_the_users_programs_and_fetch_the_rest(channel, own):
    for spec in releases._ADD_ONS:
        publish(channel, spec, spec.partition("=")[0])
    (own / "kubelet").touch(mode=0o755)
    found = programs.node_programs()
    assert list(found) == ["kubelet", "kube-proxy", "traefik", "coredns"]
    assert all(path.is_file() for path in found.values())
    assert [name for name, path in found.items() if path.parent == own] == ["kubelet"]


def test_real_nodes_with_no_build_to_be_had_are_told_the_remedy():
    with pytest.raises(UnavailableError, match=r"Real nodes need kubelet.*EDGEPLACE_SANDBOX_BINARIES"):
        programs.node_programs()
