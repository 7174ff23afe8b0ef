# Two replicas and all that they use. docs/operations.md explains it; the passwords come from .env.
name: tidemark

x-replica: &replica
  build: .
  restart: unless-stopped
  # Reaps what drivers' scripts leave behind.
  init: true
  # Executions get 20 s to end, and requests and history some more.
  stop_grace_period: 45s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment:
    TIDEMARK_HOST: 0.0.0.0
    # Plain HTTP: the ports are published on loopback only, for a proxy of yours that ends TLS.
    TIDEMARK_BEHIND_PROXY: "true"
    TIDEMARK_DATA_DIR: /var/lib/tidemark
    TIDEMARK_ADMIN_PASSWORD: ${TIDEMARK_ADMIN_PASSWORD:?set it in .env}
    TIDEMARK_MONITOR_PASSWORD: ${TIDEMARK_MONITOR_PASSWORD:?set it in .env}
    TIDEMARK_DATABASE_URL: postgres://tidemark:${POSTGRES_PASSWORD:?set it in .env}@postgres:5432/tidemark
    TIDEMARK_REDIS_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis:6379
    TIDEMARK_INFLUX_URL: http://tidemark:${INFLUX_TIDEMARK_PASSWORD:?set it in .env}@influxdb:8086
  depends_on:
    postgres: { condition: service_healthy }
    redis: { condition: service_healthy }
    # Scaling does not wait for history.
    influxdb: { condition: service_started }

x-checks: &checks
  interval: 5s
  timeout: 5s
  retries: 6
  start_period: 60s

services:
  tidemark-1:
    <<: *replica
    ports: ["127.0.0.1:8100:8100"]
    volumes: ["tidemark-1:/var/lib/tidemark"]

  tidemark-2:
    <<: *replica
    ports: ["127.0.0.1:8101:8100"]
    volumes: ["tidemark-2:/var/lib/tidemark"]

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: tidemark
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      <<: *checks
      # By TCP, since the server that sets up a new volume listens only on its socket.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, tidemark]

  redis:
    image: redis:7.2
    restart: unless-stopped
    command:
      - redis-server
      - --requirepass
      - ${REDIS_PASSWORD:?set it in .env}
      - --maxmemory-policy
      - noeviction
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    volumes: ["redis:/data"]
    healthcheck:
      <<: *checks
      test: [CMD-SHELL, "redis-cli ping | grep -q PONG"]

  influxdb:
    image: influxdb:1.11
    restart: unless-stopped
    environment:
      INFLUXDB_DB: tidemark
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_HTTP_LOG_ENABLED: "false"
      INFLUXDB_REPORTING_DISABLED: "true"
      INFLUXDB_ADMIN_USER: admin
      INFLUXDB_ADMIN_PASSWORD: ${INFLUX_ADMIN_PASSWORD:?set it in .env}
      INFLUXDB_USER: tidemark
      INFLUXDB_USER_PASSWORD: ${INFLUX_TIDEMARK_PASSWORD:?set it in .env}
      INFLUXDB_READ_USER: grafana
      INFLUXDB_READ_USER_PASSWORD: ${INFLUX_GRAFANA_PASSWORD:?set it in .env}
    configs:
      - { source: influx_retention, target: /docker-entrypoint-initdb.d/retention.iql }
    volumes: ["influxdb:/var/lib/influxdb"]
    healthcheck:
      <<: *checks
      test: [CMD, curl, -fsS, "http://127.0.0.1:8086/ping"]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    secrets: [tidemark_password]
    volumes: ["./prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    healthcheck:
      <<: *checks
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9090/-/ready"]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?set it in .env}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      INFLUX_URL: http://influxdb:8086
      INFLUX_DATABASE: tidemark
      INFLUX_USER: grafana
      INFLUX_PASSWORD: ${INFLUX_GRAFANA_PASSWORD:?set it in .env}
      PROMETHEUS_URL: http://prometheus:9090
    volumes:
      - ./grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    healthcheck:
      <<: *checks
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]

configs:
  # The image creates the database, and would keep its samples for ever. This matches history_retention.
  influx_retention:
    content: ALTER RETENTION POLICY autogen ON tidemark DURATION 35d SHARD DURATION 1d

secrets:
  tidemark_password:
    environment: TIDEMARK_MONITOR_PASSWORD

volumes:
  tidemark-1:
  tidemark-2:
  postgres:
  redis:
  influxdb:
  prometheus:
  grafana:
