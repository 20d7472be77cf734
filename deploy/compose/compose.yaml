# A stack to try spcmon in, with a simulated plant. It has no passwords, so every port binds to loopback.
#   docker compose -f deploy/compose/compose.yaml up --build
name: spcmon

x-spcmon: &spcmon
  build:
    context: ../..
    dockerfile: deploy/Dockerfile
  read_only: true
  tmpfs: ["/var/cache/spcmon:uid=10001,gid=10001,mode=0700"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  kafka:
    image: apache/kafka:4.1.1
    ports: ["127.0.0.1:9092:9092"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "localhost:19092", --list]
      interval: 15s
      timeout: 30s
      start_period: 60s

  # Writes the plant's history as CSV, fits a chart to each log, and exits. The alpha is tiny because the
  # plant sends 10,000 rows an hour.
  models:
    <<: *spcmon
    entrypoint: [sh, -ec]
    command:
      - |
        spcmon demo --write .
        spcmon fit pca reactor_normal.csv -o reactor.json --alpha 1e-5
        spcmon fit percentile bearings_normal.csv -o bearings.json --family weibull --side lower --raise-after 2
    volumes: ["models:/data"]
    tmpfs: [/tmp]

  plant:
    <<: *spcmon
    command: [demo, --bootstrap-servers, "kafka:19092"]
    healthcheck: {disable: true}
    restart: unless-stopped
    depends_on:
      kafka: {condition: service_healthy}

  spcmon:
    <<: *spcmon
    ports: ["127.0.0.1:9750:9750"]
    volumes: ["./spcmon.toml:/etc/spcmon/spcmon.toml:ro", "models:/data:ro"]
    restart: unless-stopped
    stop_grace_period: 30s
    depends_on:
      kafka: {condition: service_healthy}
      models: {condition: service_completed_successfully}

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.2.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      PROMETHEUS_URL: http://prometheus:9090
      PROMETHEUS_SCRAPE_INTERVAL: 5s
      GF_UNIFIED_ALERTING_NOTIFICATION_LOG_RETENTION: 1y
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/spcmon.json
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboards:/etc/grafana/dashboards:ro
    restart: unless-stopped
    depends_on: [prometheus]

volumes:
  models:
