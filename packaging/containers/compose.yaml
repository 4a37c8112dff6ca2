# Three nodes and their fencing service. docs/containers.md explains them.
#
#   docker compose -f packaging/containers/compose.yaml up -d
#   docker compose -f packaging/containers/compose.yaml exec node1 paraserv sql --instance 1
version: "2.4"

x-image: &image
  image: ${PARASERV_IMAGE:-paraserv}
  build:
    context: ../..
    dockerfile: packaging/containers/Dockerfile
    args:
      BASE: ${PARASERV_BASE:-debian:bookworm-slim}
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  init: true

x-environment: &environment
  PARASERV_NODES: 3
  PARASERV_SUBNET: ${PARASERV_SUBNET:-10.214.255}
  PARASERV_SETTINGS: ${PARASERV_SETTINGS:-}

x-node: &node
  <<: *image
  depends_on: [fencer]
  volumes: ["data:/data", "fence:/fence:ro"]
  tmpfs: ["/run:mode=0755,uid=5501,gid=5501"]
  stop_grace_period: 2m

services:
  fencer:
    <<: *image
    command: [paraserv-fencer]
    user: root
    working_dir: /
    network_mode: none
    healthcheck: {disable: true}
    volumes: ["fence:/fence", "/var/run/docker.sock:/var/run/docker.sock"]

  node1:
    <<: *node
    hostname: node1
    labels: {paraserv.node: node1}
    environment: {<<: *environment, PARASERV_INSTANCE: 1}
    ports: ["127.0.0.1:${PARASERV_PORT_1:-5501}:5501"]
    networks:
      clients: {}
      interconnect:
        ipv4_address: ${PARASERV_SUBNET:-10.214.255}.101

  node2:
    <<: *node
    hostname: node2
    labels: {paraserv.node: node2}
    environment: {<<: *environment, PARASERV_INSTANCE: 2}
    ports: ["127.0.0.1:${PARASERV_PORT_2:-5502}:5502"]
    networks:
      clients: {}
      interconnect:
        ipv4_address: ${PARASERV_SUBNET:-10.214.255}.102

  node3:
    <<: *node
    hostname: node3
    labels: {paraserv.node: node3}
    environment: {<<: *environment, PARASERV_INSTANCE: 3}
    ports: ["127.0.0.1:${PARASERV_PORT_3:-5503}:5503"]
    networks:
      clients: {}
      interconnect:
        ipv4_address: ${PARASERV_SUBNET:-10.214.255}.103

networks:
  clients: {}
  interconnect:
    internal: true
    ipam:
      config:
        - subnet: ${PARASERV_SUBNET:-10.214.255}.0/24

volumes:
  data: {}
  fence: {}
