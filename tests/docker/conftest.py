"""Builds the image from a clean copy of the project, and removes all of it afterwards.

COMPOSE names the Compose command to test. DRAO_BASE_IMAGE names a base image to use.
"""

import os
import secrets
import shlex
import shutil
import warnings
from dataclasses import dataclass
from pathlib import Path

import pytest

from cluster import environment, free_port
from containers import run, succeeds

ROOT = Path(__file__).parents[2]


@dataclass
class Project:
    name: str
    folder: Path
    image: str
    command: list
    env: dict

    def compose(self, *arguments, **options):
        return run(*self.command, *arguments, **{"cwd": self.folder, "env": self.env} | options)


def skip_loudly(reason):
    message = f"THE CLUSTER WAS NOT TESTED: {reason}"
    warnings.warn(message, stacklevel=1)
    pytest.skip(message)


def compose_command():
    if "COMPOSE" in os.environ:
        return shlex.split(os.environ["COMPOSE"])
    for command in (["docker-compose"], ["docker", "compose"]):
        if succeeds(*command, "version"):
            return command
    return skip_loudly("Docker Compose is not installed.")


@pytest.fixture(scope="session")
def project(tmp_path_factory):
    if not succeeds("docker", "info"):
        skip_loudly("no Docker engine answers.")
    name = f"draotest{secrets.token_hex(4)}"
    folder = tmp_path_factory.mktemp("clone")
    for file in run("git", "ls-files", "-zco", "--exclude-standard", cwd=ROOT).split("\0"):
        if (ROOT / file).is_file():
            (folder / file).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / file, folder / file)
    env = environment(
        COMPOSE_PROJECT_NAME=name,
        DRAO_IMAGE=f"{name}:test",
        DRAO_PORT=str(free_port()),
        DRAO_METRICS_PORT=str(free_port()),
    )
    project = Project(name, folder, env["DRAO_IMAGE"], compose_command(), env)
    images_before = set(run("docker", "images", "--all", "--quiet").split())
    try:
        # Debian's packages are enough to make a base, so only other systems need a registry.
        if "DRAO_BASE_IMAGE" in os.environ or succeeds(ROOT / "tests/docker/find-mmdebstrap.sh"):
            base = os.environ.get("DRAO_BASE_IMAGE", f"{name}:base")
            run(folder / "deploy/offline.sh", env=env | {"DRAO_BASE_IMAGE": base})
        project.compose("build")
        yield project
    finally:
        run("docker", "rmi", project.image, check=False)
        stages = run("docker", "images", "-qf", "dangling=true", "-f", "label=drao.stage=build")
        for image in [*set(stages.split()) - images_before, f"{name}:base"]:
            run("docker", "rmi", image, check=False)
