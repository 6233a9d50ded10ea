x-recon: &recon
  build: .
  init: true
  restart: unless-stopped

services:
  recon:
    <<: *recon
    ports: ["127.0.0.1:8000:8000"]
    environment:
      RECON_TOKEN: ${RECON_TOKEN:?set RECON_TOKEN to a long random text}
      RECON_READ_TOKEN: ${RECON_READ_TOKEN:-}
      RECON_DATABASE: postgresql://recon@postgres/recon
      PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
      RECON_OPCUA: ${RECON_OPCUA:-}
      RECON_SCHEDULER: ${RECON_SCHEDULER:-}
    volumes: ["data:/data"]
    stop_grace_period: 30s
    depends_on:
      postgres: { condition: service_healthy }
      scheduler: { condition: service_started, required: false }

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: recon
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "recon"]
      interval: 3s
      retries: 20

  # Dask runs whatever it is sent, so its port is never published.
  scheduler:
    <<: *recon
    profiles: [dask]
    command: ["dask", "scheduler", "--port", "8786", "--no-dashboard"]
    healthcheck: { disable: true }

  worker:
    <<: *recon
    profiles: [dask]
    command: ["dask", "worker", "tcp://scheduler:8786", "--nworkers", "${DASK_WORKERS:-2}", "--nthreads", "1", "--no-dashboard"]
    healthcheck: { disable: true }
    depends_on: [scheduler]

volumes:
  data:
  postgres:
