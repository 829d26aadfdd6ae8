# A coordinator and four sites over mutual TLS, and one job: `docker-compose up`.
# docs/docker.md explains it. This file serves Compose 1.29 and v2.

x-contained: &contained
  image: ${DRAO_IMAGE:-drao:local}
  pull_policy: never  # or v2 asks a public registry for this name before it builds
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  init: true

x-node: &node
  <<: *contained
  depends_on:
    certs:
      condition: service_completed_successfully
  environment:
    DRAO_SERVER: coordinator:7411
    DRAO_TLS: /tls
    DRAO_LOG_FORMAT: ${DRAO_LOG_FORMAT:-text}

x-worker: &worker
  <<: *node
  command: [worker, --data, /data]
  restart: unless-stopped

services:
  # Makes whatever certificate is missing, and exits. It alone sees the authority's key.
  certs:
    <<: *contained
    build:
      context: .
      dockerfile: deploy/Dockerfile
      args:
        BASE_IMAGE: ${DRAO_BASE_IMAGE:-python:3.11-slim}
    # New volumes belong to root, who hands each one to the nodes' user.
    user: root
    cap_add: [CHOWN, DAC_OVERRIDE]
    network_mode: none
    working_dir: /
    healthcheck: {disable: true}
    entrypoint: [sh, -ec]
    command:
      - |
        drao certs init
        drao certs issue server coordinator --host coordinator
        drao certs issue worker site-a site-b site-c site-d
        drao certs issue analyst analyst
        chown -R drao:drao /certs/coordinator /certs/site-* /certs/analyst
    volumes:
      - authority:/certs/authority
      - coordinator-tls:/certs/coordinator
      - analyst-tls:/certs/analyst
      - site-a-tls:/certs/site-a
      - site-b-tls:/certs/site-b
      - site-c-tls:/certs/site-c
      - site-d-tls:/certs/site-d

  coordinator:
    <<: *node
    command: [server, --listen, "0.0.0.0:7411", --metrics, "0.0.0.0:9411"]
    restart: unless-stopped
    ports:
      - "127.0.0.1:${DRAO_PORT:-7411}:7411"
      - "127.0.0.1:${DRAO_METRICS_PORT:-9411}:9411"
    networks: [default, site-a, site-b, site-c, site-d]
    volumes:
      - coordinator-tls:/tls:ro
      - coordinator-state:/state

  site-a:
    <<: *worker
    networks: [site-a]
    volumes:
      - ./examples/schools/data/site-a.csv:/data/site-a.csv:ro
      - site-a-tls:/tls:ro
      - site-a-state:/state

  site-b:
    <<: *worker
    networks: [site-b]
    volumes:
      - ./examples/schools/data/site-b.csv:/data/site-b.csv:ro
      - site-b-tls:/tls:ro
      - site-b-state:/state

  site-c:
    <<: *worker
    networks: [site-c]
    volumes:
      - ./examples/schools/data/site-c.csv:/data/site-c.csv:ro
      - site-c-tls:/tls:ro
      - site-c-state:/state

  site-d:
    <<: *worker
    networks: [site-d]
    volumes:
      - ./examples/schools/data/site-d.csv:/data/site-d.csv:ro
      - site-d-tls:/tls:ro
      - site-d-state:/state

  job:
    <<: *node
    command: [submit, /problem.toml, --wait-for, "4"]
    healthcheck: {disable: true}
    volumes:
      - ./examples/schools/cvar.toml:/problem.toml:ro
      - analyst-tls:/tls:ro

# A network a site, shared with the coordinator alone, and with no way out.
networks:
  site-a: {internal: true}
  site-b: {internal: true}
  site-c: {internal: true}
  site-d: {internal: true}

volumes:
  authority:
  analyst-tls:
  coordinator-tls:
  coordinator-state:
  site-a-tls:
  site-a-state:
  site-b-tls:
  site-b-state:
  site-c-tls:
  site-c-state:
  site-d-tls:
  site-d-state:
