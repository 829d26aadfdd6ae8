#!/bin/sh
# Succeeds if mmdebstrap is there, or once root has installed it.
command -v mmdebstrap && exit
[ "$(id -u)" = 0 ] && command -v apt-get || exit
apt-get update -q # another source's fault need not matter
apt-get install -qy --no-install-recommends mmdebstrap
