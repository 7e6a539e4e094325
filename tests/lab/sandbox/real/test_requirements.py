import os

import pytest
from click.testing import CliRunner

from edgeplace.cli import main
from edgeplace_lab.sandbox.real import requirements


@pytest.fixture
def up(tmp_path):
    def refusal(*flags):
        result = CliRunner().invoke(main, ["sandbox", "up", "--real-nodes", f"--dir={tmp_path}", *flags])
        assert result.exit_code == 2
        assert not list(tmp_path.iterdir())
        return result.output

    return refusal


def test_a_user_who_is_not_root_is_pointed_to_sudo_and_the_stand_ins(up, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: 1000)
    assert "need root: use sudo, or leave out --real-nodes" in up()


def test_missing_programs_are_told_as_the_packages_to_install(up, monkeypatch):
    monkeypatch.setattr(requirements, "_require_privileges", lambda: None)
    monkeypatch.setattr(
        requirements, "_find", lambda name: None if name in ("ctr", "containerd", "ip") else name
    )
    assert "`apt-get install containerd iproute2`" in up()


def test_a_state_folder_that_nodes_could_not_see_is_refused(up, monkeypatch):
    monkeypatch.setattr(requirements, "_require_privileges", lambda: None)
    monkeypatch.setattr(requirements, "_find", lambda name: name)
    assert "has its own /var/lib, and so could not see /var/lib/trial" in up("--dir=/var/lib/trial")


def test_real_nodes_and_the_real_istiod_are_refused_together(up):
    assert "real nodes have no mesh" in up("--real-istiod")
