"""Install with apt what `make test-nodes` lacks, and no more: Docker's containerd must not be replaced."""

import os
import subprocess

from edgeplace_lab.sandbox.real.requirements import missing_packages
from scripts.images import missing_builders

if __name__ == "__main__" and (packages := missing_packages() + missing_builders()):
    environment = os.environ | {"DEBIAN_FRONTEND": "noninteractive"}
    for step in (["update"], ["install", "--no-install-recommends", *packages]):
        subprocess.run(["apt-get", "--quiet", "--yes", *step], env=environment, check=True)
