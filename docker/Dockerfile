# Built from the project's root: docker build -f docker/Dockerfile -t mrsi-recon .
# BASE is any Debian-like image whose python3 is 3.11 or later and can make a virtual environment.
ARG BASE=python:3.11-slim-bookworm

FROM ${BASE} AS build
# For a network that cannot reach pip's usual index. pip reads these from its environment.
ARG PIP_INDEX_URL
ARG PIP_NO_INDEX
ARG PIP_FIND_LINKS
RUN python3 -m venv /opt/mrsi-recon
COPY pyproject.toml README.md LICENSE /source/
COPY operators /source/operators
COPY recon /source/recon
COPY gadgets /source/gadgets
# Numba trusts its cache only while a source's time stamp is unchanged, and image layers round stamps to seconds.
RUN /opt/mrsi-recon/bin/pip install --no-cache-dir --no-compile /source \
    && /opt/mrsi-recon/bin/pip uninstall --yes pip \
    && find /opt/mrsi-recon/lib/*/site-packages/numba /opt/mrsi-recon/lib/*/site-packages/scipy \
        /opt/mrsi-recon/lib/*/site-packages/pywt -type d -name tests -prune -exec rm -r {} + \
    && find /opt/mrsi-recon -name '*.py' -exec touch -d 2000-01-01 {} + \
    && /opt/mrsi-recon/bin/python -W ignore -m compileall -qq -f /opt/mrsi-recon/lib

FROM ${BASE} AS common
# Kernels are compiled for this processor model, not for the building machine's, so that they serve on any other.
ARG CPU=generic
ENV PATH=/opt/mrsi-recon/bin:$PATH NUMBA_CACHE_DIR=/var/cache/mrsi-recon NUMBA_CPU_NAME=${CPU} NUMBA_CPU_FEATURES=""
COPY --from=build /opt/mrsi-recon /opt/mrsi-recon
COPY docker/site.toml /etc/mrsi-recon/site.toml
# Numba reads a cache only from a folder that it can write to, whichever user runs the container.
RUN python -m gadgets.server.warming \
    && chmod -R a+rwX /var/cache/mrsi-recon \
    && useradd --uid 9002 --user-group --no-create-home --home-dir /data mrsi \
    && install -d -o mrsi -g mrsi /data
EXPOSE 9002
HEALTHCHECK --interval=30s --timeout=10s --start-period=10s CMD ["python", "-m", "gadgets.server.health", "9002"]
CMD ["mrsi-recon", "serve", "--host", "0.0.0.0", "--port", "9002", "-o", "/data", "--config", "/etc/mrsi-recon/site.toml"]

# Open Recon runs as root and reads its descriptor from a label; docs/deployment.md has the command.
FROM common AS openrecon
ARG DESCRIPTOR
RUN test -n "${DESCRIPTOR}" || { echo "Pass --build-arg DESCRIPTOR=<docker/openrecon.json in base64>." >&2; exit 1; }
LABEL "com.siemens-healthineers.magneticresonance.openrecon.metadata:1.1.0"="${DESCRIPTOR}"

FROM common AS server
USER 9002:9002
VOLUME /data
