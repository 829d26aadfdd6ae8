# From the project's root:  docker build -f deploy/Dockerfile -t drao:local .
# Any base with Python 3.11 or later and its venv module will do.
ARG BASE_IMAGE=python:3.11-slim

FROM ${BASE_IMAGE} AS build
LABEL drao.stage=build
WORKDIR /source

# The dependencies come first, so that a change to drao's own code keeps this layer.
# pip and the build backend stay in /opt/tools, which the final image does not get.
# What no node imports is left without bytecode, to shorten the build.
COPY pyproject.toml constraints.txt ./
COPY deploy deploy
RUN set -e; \
    export PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1; \
    if ls deploy/wheels/*.whl >/dev/null 2>&1; then \
        export PIP_NO_INDEX=1 PIP_FIND_LINKS=/source/deploy/wheels; \
    fi; \
    python3 deploy/requirements.py build >build.txt; \
    python3 deploy/requirements.py >run.txt; \
    python3 -m venv /opt/tools; \
    python3 -m venv --without-pip /opt/drao; \
    /opt/tools/bin/pip install -q -c constraints.txt -r build.txt; \
    /opt/tools/bin/pip --python /opt/drao/bin/python install -q --no-compile -c constraints.txt -r run.txt; \
    find /opt/drao/lib -type d -name tests -prune -exec rm -r {} +; \
    python3 -m compileall -q -j 0 --invalidation-mode unchecked-hash /opt/drao/lib \
        -x '/(matplotlib|mpl_toolkits|fontTools|PIL|scipy/(stats|optimize|signal|integrate|interpolate))/'

COPY . .
RUN /opt/tools/bin/python -m hatchling build -t wheel -d dist \
 && /opt/tools/bin/pip --python /opt/drao/bin/python install -q --no-index --no-deps dist/*.whl

FROM ${BASE_IMAGE}
RUN useradd --uid 10001 --user-group --home-dir /state --no-create-home --shell /usr/sbin/nologin drao \
 && install -d -o drao -g drao -m 0700 /state \
 && rm -rf /usr/local/bin/pip* /usr/local/lib/python3*/site-packages/* /usr/share/python-wheels
ENV PATH=/opt/drao/bin:$PATH PYTHONUNBUFFERED=1 DRAO_STATE=/state
USER 10001:10001
WORKDIR /state
EXPOSE 7411
# A coordinator asks itself; a worker asks the coordinator in DRAO_SERVER.
HEALTHCHECK --interval=30s --timeout=20s --start-period=30s CMD ["drao", "check", "--ping"]
ENTRYPOINT ["drao"]
CMD ["--help"]
COPY --from=build /opt/drao /opt/drao
