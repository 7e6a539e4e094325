import tarfile
from pathlib import Path

import pytest

from edgeplace.errors import InputError
from edgeplace_lab.sandbox.real.images import image_of
from edgeplace_lab.sandbox.real.registry import Reference, Registry


@pytest.mark.parametrize(
    ("name", "parts"),
    [
        ("nginx", ("docker.io", "library/nginx", "latest")),
        ("team/web:2", ("docker.io", "team/web", "2")),
        ("localhost/web:2", ("localhost", "web", "2")),
        ("example.org:5000/a/b", ("example.org:5000", "a/b", "latest")),
    ],
)
def test_an_images_name_is_read_as_a_runtime_reads_it(name, parts):
    assert Reference.parse(name) == parts


def test_nodes_are_sent_to_the_registry_for_the_host_of_each_image_that_it_has(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    registry = Registry(tmp_path / "registry")
    assert registry.add(image_of(Path("/bin/sh"), "example.org/sh:1")) == ["example.org/sh:1"]
    assert [each.name for each in registry.hosts.iterdir()] == ["example.org"]


def test_a_file_that_is_no_image_is_refused_by_name(tmp_path):
    (text := tmp_path / "notes.txt").write_text("no archive")
    with tarfile.open(other := tmp_path / "other.tar", "w") as archive:
        archive.add(text, text.name)
    registry = Registry(tmp_path / "registry")
    for path in (text, other):
        with pytest.raises(InputError, match=f"{path.name} is not an archive from `docker save`"):
            registry.add(path)
