# POSTGRES_PASSWORD and SMILECRAFT_API_KEYS come from the environment or docker/.env. Neither has a default.
#   docker compose -f docker/compose.yaml up --build --detach --scale worker=4
x-database: &database
  SMILECRAFT_DATABASE_URL: postgresql://smilecraft@postgres/smilecraft
  # Apart from the URL, so that it may hold any character.
  PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}

x-logging: &logging
  driver: json-file
  options:
    max-size: 20m
    max-file: "5"

x-smilecraft: &smilecraft
  build:
    context: ..
    dockerfile: docker/Dockerfile
  environment: *database
  depends_on:
    migrate:
      condition: service_completed_successfully
  restart: unless-stopped
  # See "Memory" in docs/deployment.md.
  mem_limit: ${SMILECRAFT_MEMORY:-3g}
  logging: *logging
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  postgres:
    image: postgres:15
    environment:
      POSTGRES_USER: smilecraft
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the server that initialises the volume answers on the socket alone.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, smilecraft]
      interval: 2s
      retries: 30
    mem_limit: ${POSTGRES_MEMORY:-1g}
    logging: *logging
    restart: unless-stopped

  migrate:
    <<: *smilecraft
    command: [migrate]
    depends_on:
      postgres:
        condition: service_healthy
    healthcheck:
      disable: true
    restart: "no"

  api:
    <<: *smilecraft
    command: [serve, --host, 0.0.0.0, --workers, "0"]
    environment:
      <<: *database
      SMILECRAFT_API_KEYS: ${SMILECRAFT_API_KEYS:?choose one or more keys, with commas between them}
    ports:
      - ${SMILECRAFT_PUBLISH:-127.0.0.1:8000}:8000
    # Requests have a minute to finish after SIGTERM.
    stop_grace_period: 70s

  worker:
    <<: *smilecraft
    command: [worker]
    healthcheck:
      disable: true

volumes:
  postgres:
