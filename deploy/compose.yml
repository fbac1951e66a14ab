# docker compose -f deploy/compose.yml up --build
# Ports are published on loopback only: the broker takes any client, and Grafana any viewer.
name: tickhawk

services:
  tickhawk:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    # To see the dashboard without a feed, make this [demo].
    command:
      - run
      - mqtt://mosquitto:1883/ticks/#?client_id=tickhawk
      - --publish=mqtt://mosquitto:1883/tickhawk
      - --state=/var/lib/tickhawk/state
      - --matrix-metrics
      - --log-format=json
    ports: ["127.0.0.1:9747:9747"]
    volumes: ["tickhawk:/var/lib/tickhawk"]
    depends_on: [mosquitto]
    # Time for the last checkpoint.
    stop_grace_period: 1m
    restart: unless-stopped

  mosquitto:
    image: eclipse-mosquitto:2
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./mosquitto/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto:/mosquitto/data
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/tickhawk.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    depends_on: [prometheus]
    restart: unless-stopped

volumes:
  tickhawk:
  mosquitto:
  prometheus:
  grafana:
