"""`edgeplace manifests`."""

import re
from pathlib import Path
from typing import Any

import click

from edgeplace.errors import InputError

_PACKAGE = Path(__file__).parents[1]
# A wheel carries the kustomize base inside the package. A clone has it at its root.
_FOLDERS = (_PACKAGE / "deploy/base", _PACKAGE.parents[1] / "deploy/base")

_LABEL = r"[A-Za-z0-9]+(?:-+[A-Za-z0-9]+)*"
_REGISTRY = rf"(?:{_LABEL}(?:\.{_LABEL})*|\[[0-9A-Fa-f:]+\])(?::[0-9]+)?"
_PART = r"[a-z0-9]+(?:(?:[._]|__|-+)[a-z0-9]+)*"
_DIGEST = r"sha256:[0-9a-f]{64}|sha512:[0-9a-f]{128}"
_IMAGE = re.compile(
    rf"(?:{_REGISTRY}/)?{_PART}(?:/{_PART})*(?::\w[\w.-]{{0,127}})?(?:@(?:{_DIGEST}))?", re.ASCII
)
_SECRET_NAME = re.compile(r"[a-z0-9](?:[a-z0-9-]*[a-z0-9])?(?:\.[a-z0-9](?:[a-z0-9-]*[a-z0-9])?)*")


# No option is a `setting`: EDGEPLACE_ variables describe this machine's view, and not the pod's.
@click.command("manifests", short_help="Print a whole install, for kubectl.")
@click.option("--image", required=True, metavar="IMAGE", help="The operator's image, with its tag or digest.")
@click.option(
    "--prometheus-url", metavar="URL", help="As the pod reaches it. Without it, declared values are used."
)
@click.option(
    "--pull-secret",
    "pull_secrets",
    metavar="NAME",
    multiple=True,
    help="A Secret in edgeplace-system, for a private registry. Repeat it for more.",
)
@click.option(
    "--no-crds", is_flag=True, help="Leave out the CRDs, whose deletion would take every AppGraph with them."
)
def command(image: str, prometheus_url: str | None, pull_secrets: tuple[str, ...], no_crds: bool) -> None:
    """Print the namespace, CRDs, RBAC, webhook and operator, for `kubectl apply --server-side -f -`.

    To uninstall, add --no-crds, and pipe to `kubectl delete -f -`. No EDGEPLACE_ variable is read.
    """
    from edgeplace.api.crds import definitions, to_yaml

    _check_image(image)
    objects = _base()
    [pod] = (each["spec"]["template"]["spec"] for each in objects if each["kind"] == "Deployment")
    for container in (*pod["initContainers"], *pod["containers"]):
        container["image"] = image
    if prometheus_url is not None:
        _check_prometheus(prometheus_url)
        pod["containers"][0]["args"].append(f"--prometheus-url={prometheus_url}")
    for name in pull_secrets:
        if not _SECRET_NAME.fullmatch(name):
            raise InputError(f"--pull-secret: {name!r} is not the name of a Secret")
    if pull_secrets:
        pod["imagePullSecrets"] = [{"name": name} for name in dict.fromkeys(pull_secrets)]
    for each in objects if no_crds else [*definitions(), *objects]:
        click.echo(to_yaml(each), nl=False)


def _base() -> list[dict[str, Any]]:
    import json

    import yaml

    folder = next(filter(Path.is_dir, _FOLDERS))
    files = yaml.safe_load((folder / "kustomization.yaml").read_bytes())["resources"]
    objects = [each for file in files for each in yaml.safe_load_all((folder / file).read_bytes())]
    # The round trip copies what the files share by anchors, so the output has none.
    return list(json.loads(json.dumps(objects)))


def _check_image(image: str) -> None:
    if not _IMAGE.fullmatch(image):
        raise InputError(
            f"--image: {image!r} is not an image reference. Expected [REGISTRY/]NAME[:TAG][@sha256:DIGEST], "
            "with no scheme, and NAME in lower case"
        )


def _check_prometheus(url: str) -> None:
    """By the operator's own check, so that a mistake shows now and not as a pod that keeps failing."""
    from edgeplace.observe.prometheus import Prometheus, PrometheusSettings

    Prometheus(PrometheusSettings(url))
