# One site's worker, for a coordinator on another machine. docs/separate-machines.md explains it.
# Set the variables in a file .env beside this one.

services:
  worker:
    image: ${DRAO_IMAGE:-drao:local}
    pull_policy: never  # or v2 asks a public registry for this name before it builds
    build:
      context: ../..
      dockerfile: deploy/Dockerfile
      args:
        BASE_IMAGE: ${DRAO_BASE_IMAGE:-python:3.11-slim}
    command: [worker]
    # The key is readable by its owner alone, so the container runs as that user.
    user: ${DRAO_USER:?set it to the UID:GID that owns the key and the state folder}
    environment:
      DRAO_SERVER: ${DRAO_SERVER:?set it to the HOST:PORT of the coordinator}
      DRAO_TLS: /tls
      DRAO_DATA: /data
      DRAO_POLICY: /policy.toml
      DRAO_LOG_FORMAT: ${DRAO_LOG_FORMAT:-text}
    # In the long form, a path that is missing is an error and not a new, empty folder.
    volumes:
      - {type: bind, source: "${DRAO_DATA:-/srv/drao}", target: /data, read_only: true}
      - {type: bind, source: "${DRAO_TLS:-/etc/drao/tls}", target: /tls, read_only: true}
      - {type: bind, source: "${DRAO_POLICY:-/etc/drao/policy.toml}", target: /policy.toml, read_only: true}
      - {type: bind, source: "${DRAO_STATE:-/var/lib/drao-worker}", target: /state}
    restart: unless-stopped
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    init: true
