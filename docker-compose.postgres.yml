# Adds PostgreSQL and a second replica:
#   COMPOSE_FILE=docker-compose.yml:docker-compose.postgres.yml scripts/compose
x-replica: &replica
  environment:
    PVCG_DATABASE: postgresql://pvcg:${POSTGRES_PASSWORD:?unset}@postgres/pvcg
    PVCG_OPERATOR_TOKEN: ${PVCG_OPERATOR_TOKEN:?unset}
    PVCG_SECRET_KEY: ${PVCG_SECRET_KEY:?unset}
  depends_on:
    postgres:
      condition: service_healthy

services:
  postgres:
    image: ${PVCG_POSTGRES_IMAGE:-postgres:17}
    restart: unless-stopped
    environment:
      POSTGRES_USER: pvcg
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?unset}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, pvcg]
      interval: 2s
      retries: 30

  coordinator: *replica

  coordinator-2:
    <<: *replica
    image: ${PVCG_IMAGE:-pvcg:local}
    restart: unless-stopped
    ports:
      - 127.0.0.1:${PVCG_SECOND_PORT:-8010}:8000

volumes:
  postgres: {}
