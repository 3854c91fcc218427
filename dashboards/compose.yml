# InfluxDB and Grafana with heatflex's dashboards and alerts. In this folder:
#   export HEATFLEX_INFLUX_TOKEN=... INFLUX_PASSWORD=... GRAFANA_PASSWORD=...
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
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN: ${HEATFLEX_INFLUX_TOKEN:?choose a long random token}
      DOCKER_INFLUXDB_INIT_ORG: heatflex
      DOCKER_INFLUXDB_INIT_BUCKET: heatflex
      INFLUXD_REPORTING_DISABLED: "true"
    volumes:
      - influxdb-data:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    depends_on:
      - influxdb
    ports:
      - 127.0.0.1:3000:3000
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?choose one for the user admin}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /var/lib/heatflex/dashboards/heatflex-fleet.json
      HEATFLEX_INFLUX_TOKEN: ${HEATFLEX_INFLUX_TOKEN:?choose a long random token}
    volumes:
      - grafana-data:/var/lib/grafana
      - ./provisioning:/etc/grafana/provisioning:ro
      - ./json:/var/lib/heatflex/dashboards:ro

volumes:
  influxdb-data:
  influxdb-config:
  grafana-data:
