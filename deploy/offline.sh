#!/bin/sh
# Prepare a build where no image registry answers: make a Debian base image with Python,
# fill deploy/wheels, and name the image in .env, where Compose finds it.
#
#   deploy/offline.sh [MIRROR]
#
# MIRROR is the URL of a Debian mirror; the default is the one that apt uses here. Wheels come
# from wherever pip is set up to look. DRAO_BASE_IMAGE names the image, and one that exists is
# kept. DEBIAN_SUITE picks the release.
set -eu
cd "$(dirname "$0")/.."
image=${DRAO_BASE_IMAGE:-drao-base:local}
suite=${DEBIAN_SUITE:-$(. /etc/os-release && [ "$ID" = debian ] && echo "$VERSION_CODENAME" || echo stable)}
work=$(mktemp -d)
trap 'wait; rm -rf "$work"' EXIT

fail() {
    echo "offline.sh: $*" >&2
    exit 1
}

make_base_image() {
    mirror=${1:-$(apt-get indextargets --no-release-info --format '$(REPO_URI)' "Release: $suite" | head -n 1)}
    [ -n "$mirror" ] || fail "apt knows no mirror of Debian $suite. Give its URL as the argument."
    command -v mmdebstrap >/dev/null || fail "mmdebstrap is missing. Run: apt-get install mmdebstrap"
    echo "Making $image from Debian $suite"
    mmdebstrap --quiet --variant=essential --include=libstdc++6,passwd,python3,python3-venv \
        --dpkgopt=force-unsafe-io \
        --dpkgopt='path-exclude=/usr/share/locale/*' \
        --dpkgopt='path-exclude=/usr/share/man/*' \
        --dpkgopt='path-exclude=/usr/share/doc/*' \
        --dpkgopt='path-include=/usr/share/doc/*/copyright' \
        "$suite" "$work/base.tar" "$mirror"
    docker import --change 'ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin LANG=C.UTF-8' \
        "$work/base.tar" "$image" >/dev/null
}

fetch_wheels() {
    echo "Fetching wheels for Python $1"
    { python3 deploy/requirements.py build && python3 deploy/requirements.py; } >"$work/needed.txt"
    python3 -m pip download --quiet --only-binary :all: --python-version "$1" \
        -c constraints.txt -r "$work/needed.txt" --dest "$work/$1"
}

docker info >/dev/null 2>&1 || fail "no Docker engine answers. Start it, or set DOCKER_HOST."
# The wheels must suit the image's Python. That is most likely this machine's, so start on those.
print_version='import sys; print(*sys.version_info[:2], sep=".")'
fetch_wheels "$(python3 -c "$print_version")" &
docker image inspect "$image" >/dev/null 2>&1 || make_base_image "$@"
wait $!
version=$(docker run --rm --network none "$image" python3 -c "$print_version")
[ -d "$work/$version" ] || fetch_wheels "$version"
rm -f deploy/wheels/*.whl
mv "$work/$version"/*.whl deploy/wheels/
touch .env
{ grep -v '^DRAO_BASE_IMAGE=' .env || true; echo "DRAO_BASE_IMAGE=$image"; } >"$work/env"
cat "$work/env" >.env
echo "Ready. Run: docker-compose up"
