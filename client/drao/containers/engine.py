"""Reaching the Docker engine, and finding or building the image."""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path

import docker
from docker.errors import APIError, BuildError, DockerException, ImageNotFound
from requests import RequestException

from drao_common.errors import DraoError, InputError

_SOURCE = Path(__file__).parents[3]  # the project's root, if drao runs from a clone


@contextlib.contextmanager
def engine() -> Iterator[docker.DockerClient]:
    """A client whose faults come out as DraoErrors."""
    try:
        client = docker.from_env()
    except DockerException as error:
        cure = "Start Docker (on Linux: sudo systemctl start docker), or set DOCKER_HOST"
        if "Permission denied" in str(error):
            cure = "Add this user to the group `docker`, and log in again"
        raise DraoError(
            f"no Docker engine answers. {cure}. `drao solve` needs no engine."
        ) from None
    with contextlib.closing(client):
        try:
            yield client
        except APIError as error:
            explanation = str(error.explanation)
            taken = "port is already allocated" in explanation or "address already" in explanation
            cure = " Choose another --port." if taken else ""
            raise DraoError(f"Docker refused: {explanation}.{cure}") from None
        except RequestException:
            raise DraoError("the Docker engine stopped answering. Check that it runs.") from None


def require_image(
    client: docker.DockerClient, image: str, base_image: str | None, say: Callable[[str], None]
) -> None:
    """An image is never pulled, so that a mistyped name cannot fetch a stranger's."""
    with contextlib.suppress(ImageNotFound):
        client.images.get(image)
        return
    if not (_SOURCE / "deploy/Dockerfile").exists():
        raise InputError(
            f"there is no image {image!r}. Pull yours and name it with --image, or build it in a "
            f"clone of drao: docker build -f deploy/Dockerfile -t {image} ."
        )
    say(f"building {image}, which takes a minute or two.")
    try:
        client.images.build(
            path=str(_SOURCE),
            dockerfile="deploy/Dockerfile",
            tag=image,
            buildargs={"BASE_IMAGE": base_image} if base_image else {},
            rm=True,
            forcerm=True,
        )
    except BuildError as error:
        raise DraoError(
            f"the image could not be built: {error.msg}\nWhere no registry can be reached, run "
            "deploy/offline.sh first, and pass --base-image drao-base:local."
        ) from None
