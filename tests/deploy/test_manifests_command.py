"""`edgeplace manifests`, against the files that it is made from."""

import json
import shutil

import pytest
from click.testing import CliRunner

from edgeplace.cli import main
from tests.support.deploy import DEPLOY, ROOT, by_name, kustomized

IMAGE = "registry.example.org/edgeplace:7"
URL = "http://prometheus.monitoring:9090"


def manifests(*arguments, image=IMAGE, env=None):
    return CliRunner().invoke(
        main, ["manifests", f"--image={image}", *arguments], env=env, catch_exceptions=False
    )


@pytest.mark.cluster
def test_it_prints_what_kustomize_would_with_the_same_choices(tmp_path):
    shutil.copytree(DEPLOY / "base", tmp_path / "base")
    pod = "/spec/template/spec"
    patch = [
        {"op": "add", "path": f"{pod}/containers/0/args/-", "value": f"--prometheus-url={URL}"},
        {"op": "add", "path": f"{pod}/imagePullSecrets", "value": [{"name": "a"}, {"name": "b"}]},
    ]
    overlay = {
        "resources": ["base"],
        "images": [{"name": "localhost/edgeplace", "newName": IMAGE.partition(":")[0], "newTag": "7"}],
        "patches": [{"target": {"kind": "Deployment"}, "patch": json.dumps(patch)}],
    }
    (tmp_path / "kustomization.yaml").write_text(json.dumps(overlay))
    printed = manifests("--no-crds", f"--prometheus-url={URL}", "--pull-secret=a", "--pull-secret=b").stdout
    assert by_name(printed) == kustomized(tmp_path)


def test_the_shipped_crds_are_all_that_no_crds_leaves_out():
    crds = by_name("".join(path.read_text() for path in (ROOT / "crds").iterdir()))
    without = by_name(manifests("--no-crds").stdout)
    assert not crds.keys() & without.keys()
    assert by_name(manifests().stdout) == crds | without


def test_settings_meant_for_this_machine_stay_out_of_the_pod():
    laptop = {"EDGEPLACE_PROMETHEUS_URL": "http://127.0.0.1:9090", "EDGEPLACE_NAMESPACE": "mine"}
    assert manifests("--no-crds", env=laptop).stdout == manifests("--no-crds").stdout


@pytest.mark.parametrize(
    "image",
    ["edgeplace", "1.0", "localhost:5000/a/b_c:v1.2-RC", "[::1]:5000/a", f"ghcr.io/a/b:1@sha256:{'0' * 64}"],
)
def test_each_form_of_image_reference_reaches_both_containers(image):
    printed = by_name(manifests("--no-crds", image=image).stdout)
    pod = printed["Deployment", "edgeplace"]["spec"]["template"]["spec"]
    assert [each["image"] for each in pod["initContainers"] + pod["containers"]] == [image, image]


@pytest.mark.parametrize(
    ("flag", "value", "message"),
    [
        *(
            ("--image", image, "is not an image reference")
            for image in ("", "https://ghcr.io/a", "ghcr.io/Owner/a", "a:", "a b", "a:1\n", "a@sha256:abc")
        ),
        ("--prometheus-url", "prometheus:9090", "expected http(s)://host:port"),
        ("--prometheus-url", "", "expected http(s)://host:port"),
        ("--pull-secret", "My Secret", "is not the name of a Secret"),
    ],
)
def test_a_bad_value_is_named_and_nothing_is_printed_for_kubectl(flag, value, message):
    result = manifests(f"{flag}={value}")
    assert (result.exit_code, result.stdout) == (2, "")
    assert flag in result.stderr
    assert message in result.stderr
