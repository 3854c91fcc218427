# InfluxDB and Grafana with heatflex's dashboards and alerts. In this folder:
#   export INFLUX_ADMIN_TOKEN=... INFLUX_PASSWORD=... INFLUX_READ_PASSWORD=... GRAFANA_PASSWORD=...
#   docker compose up -d
# Both listen on this machine alone. For sites elsewhere, put a proxy with TLS before port 8086.
name: heatflex

services:
  influxdb:
    image: influxdb:2.7
    restart: unless-stopped
    ports:
      - 127.0.0.1:8086:8086
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD: ${INFLUX_PASSWORD:?choose one of 8 characters or more}
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: ${INFLUX_ADMIN_TOKEN:?choose a long random token}
      DOCKER_INFLUXDB_INIT_ORG: heatflex
      DOCKER_INFLUXDB_INIT_BUCKET: heatflex
      INFLUXD_REPORTING_DISABLED: "true"
    volumes:
      - influxdb-data:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2
    healthcheck:
      test: [CMD, influx, ping, --host, "http://127.0.0.1:8086"]
      interval: 5s
      retries: 24

  # Any viewer can send any query through Grafana, so its login may only read. InfluxDB 2 picks
  # its tokens itself, but takes a chosen password for a login of InfluxDB 1's kind.
  read-login:
    image: influxdb:2.7
    depends_on:
      influxdb:
        condition: service_healthy
    environment:
      INFLUX_HOST: http://influxdb:8086
      INFLUX_ORG: heatflex
      INFLUX_TOKEN: ${INFLUX_ADMIN_TOKEN:?choose a long random token}
      READ_PASSWORD: ${INFLUX_READ_PASSWORD:?choose 8 to 72 letters and digits}
    entrypoint:
      - bash
      - -ec
      - |
        bucket=$$(influx bucket list --name heatflex --hide-headers | cut -f 1)
        login=(--username grafana --password "$$READ_PASSWORD")
        influx v1 auth set-password "$${login[@]}" ||
          influx v1 auth create "$${login[@]}" --read-bucket "$$bucket"

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    depends_on:
      read-login:
        condition: service_completed_successfully
    ports:
      - 127.0.0.1:3000:3000
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?choose one for the user admin}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /var/lib/heatflex/dashboards/heatflex-fleet.json
      HEATFLEX_INFLUX_TOKEN: grafana:${INFLUX_READ_PASSWORD:?choose 8 to 72 letters and digits}
    volumes:
      - grafana-data:/var/lib/grafana
      - ./provisioning:/etc/grafana/provisioning:ro
      - ./json:/var/lib/heatflex/dashboards:ro

volumes:
  influxdb-data:
  influxdb-config:
  grafana-data:
