# A log on PostgreSQL, with TLS, tokens and Prometheus. See docs/deployment.md.
#
#   deploy/compose/secrets.sh
#   docker compose run --rm token create me --scope register --scope read
#   docker compose up -d
name: scittd

x-confined: &confined
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-scittd: &scittd
  <<: *confined
  build: .
  environment: &log
    SCITTD_DATABASE_URL: postgres://scittd@postgres:5432/scittd?sslmode=disable
    PGPASSFILE: /run/secrets/pgpass
    # The log's permanent name, such as log.example.com/agents; random if empty.
    SCITTD_ORIGIN: ${SCITTD_ORIGIN:-}
  secrets: [pgpass]
  volumes: ["log:/var/lib/scittd"]
  networks: [database]

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_PASSWORD_FILE: /run/secrets/superuser-password
      POSTGRES_INITDB_ARGS: --data-checksums
    secrets: [superuser-password, pgpass]
    volumes:
      - postgres:/var/lib/postgresql/data
      - ./deploy/compose/database.sql:/docker-entrypoint-initdb.d/database.sql:ro
    networks: [database]
    shm_size: 256m
    healthcheck:
      # Over TCP, where the server that runs database.sql does not listen.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, postgres]
      interval: 2s
      retries: 60

  # Creates the log, or checks the one that exists.
  init:
    <<: *scittd
    command: [init]
    depends_on:
      postgres: {condition: service_healthy}

  # Runs only when asked: docker compose run --rm token create|list|revoke
  token:
    <<: *scittd
    profiles: [tools]
    entrypoint: [scittd, token]
    command: [list]
    logging: {driver: none} # it prints secrets
    depends_on:
      init: {condition: service_completed_successfully}

  scittd:
    <<: *scittd
    command: [serve]
    restart: unless-stopped
    stop_grace_period: 40s
    environment:
      <<: *log
      SCITTD_LISTEN: :8443
      SCITTD_TLS_CERT: /etc/scittd/tls/tls.crt
      SCITTD_TLS_KEY: /etc/scittd/tls/tls.key
      SCITTD_METRICS_LISTEN: :9464
      SCITTD_LOG_FORMAT: json
    volumes:
      - log:/var/lib/scittd
      # The directory, since a mounted file would not follow a renewal.
      - ./secrets/tls:/etc/scittd/tls:ro
    ports: ["${PUBLISH:-127.0.0.1:8443}:8443"]
    networks: [default, database]
    depends_on:
      init: {condition: service_completed_successfully}

  prometheus:
    <<: *confined
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    command:
      - --config.file=/etc/prometheus/prometheus.yml
      - --storage.tsdb.path=/prometheus
      - --web.listen-address=:9090
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]

networks:
  database:
    internal: true

volumes:
  log: # the private keys: back it up
  postgres:
  prometheus:

secrets:
  superuser-password: {file: ./secrets/superuser-password}
  pgpass: {file: ./secrets/pgpass}
