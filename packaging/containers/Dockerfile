# One image for the database nodes and their fencing service. Build it from the repository's root:
#
#   docker build -f packaging/containers/Dockerfile -t paraserv .
ARG BASE=debian:bookworm-slim

# Everything but the executable. `scripts/containers build --binary` stops here, and adds its own.
FROM ${BASE} AS runtime
COPY packaging/containers/packages /usr/local/share/paraserv/packages
RUN if ! xargs dpkg -s </usr/local/share/paraserv/packages >/dev/null 2>&1; then \
        apt-get update && \
        DEBIAN_FRONTEND=noninteractive xargs apt-get install --yes --no-install-recommends \
            </usr/local/share/paraserv/packages && \
        rm -rf /var/lib/apt/lists/*; \
    fi
# The nodes share their host's kernel, so they share a machine id too. It tells them after a reboot
# that the slots of the last boot are dead.
RUN useradd --uid 5501 --user-group --home-dir /data paraserv && \
    install -d -o paraserv -g paraserv -m 700 /data && \
    install -d -g paraserv -m 750 /fence && \
    ln -sf /data/machine-id /etc/machine-id
COPY packaging/containers/paraserv-node packaging/containers/paraserv-fencer \
    packaging/containers/fence_paraserv /usr/local/bin/
ENV PARASERV_DIR=/data
WORKDIR /data
USER paraserv
HEALTHCHECK --interval=10s --start-period=2m CMD paraserv health --instance "$PARASERV_INSTANCE"
CMD ["paraserv-node"]

FROM ${BASE} AS build
WORKDIR /source
COPY scripts/install-packages scripts/
RUN scripts/install-packages build
COPY . .
RUN scripts/build && strip --strip-debug build/paraserv

FROM runtime
COPY --from=build /source/build/paraserv /usr/local/bin/paraserv
