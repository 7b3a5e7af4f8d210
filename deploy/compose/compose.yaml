# A shop under traffic, through pghoist, with Prometheus and Grafana.
#
#   docker compose -f deploy/compose/compose.yaml up --build
#
# The page is at http://localhost:9432, Grafana at http://localhost:3000 and Prometheus at http://localhost:9090.
# It is for trying things out: the password is public, so every port is published on loopback only.
name: pghoist

services:
  postgres:
    image: postgres:15-bookworm
    shm_size: 512m
    environment:
      POSTGRES_USER: app
      POSTGRES_PASSWORD: secret
      POSTGRES_DB: shop
    volumes:
      - ../../src/cli/demo/shop.sql:/docker-entrypoint-initdb.d/shop.sql:ro
    healthcheck:
      # Over TCP, which is closed while the shop loads.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=app, --dbname=shop]
      interval: 2s
      retries: 150

  pghoist:
    build: ../..
    read_only: true
    stop_grace_period: 30s
    environment:
      PGHOIST_UPSTREAM: postgres://app:secret@postgres:5432/shop
      PGHOIST_ADMIN_LISTEN: 0.0.0.0:9432
    ports:
      - 127.0.0.1:6432:6432
      - 127.0.0.1:9432:9432
    depends_on:
      postgres: { condition: service_healthy }

  traffic:
    image: postgres:15-bookworm
    init: true
    restart: unless-stopped
    working_dir: /statements
    entrypoint: [sh, /traffic.sh, "postgres://app:secret@pghoist:6432/shop", "86400"]
    volumes:
      - ./traffic.sh:/traffic.sh:ro
      - ../../src/cli/demo/statements:/statements:ro
    depends_on:
      pghoist: { condition: service_healthy }

  prometheus:
    image: prom/prometheus:v2.53.5
    volumes:
      - ../prometheus:/etc/prometheus:ro
    ports:
      - 127.0.0.1:9090:9090

  grafana:
    image: grafana/grafana:11.6.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/pghoist.json
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboards:/etc/grafana/dashboards:ro
    ports:
      - 127.0.0.1:3000:3000
    depends_on: [prometheus]
