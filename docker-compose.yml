# PostgreSQL, the service and example workers. docs/operations.md has the steps.
services:
  db:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: lipgrad
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, because the server that sets up a new database listens on a socket only.
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "lipgrad"]
      interval: 5s
      retries: 20

  service:
    build: .
    restart: unless-stopped
    stop_grace_period: 30s
    depends_on:
      db:
        condition: service_healthy
    environment:
      LIPGRAD_DB: postgresql://lipgrad@db/lipgrad
      PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD in .env}
      LIPGRAD_ADMIN_TOKEN: ${LIPGRAD_ADMIN_TOKEN:?set LIPGRAD_ADMIN_TOKEN in .env}
    ports:
      - "127.0.0.1:8470:8470"
    healthcheck:
      test: ["CMD", "python", "-c", "import urllib.request as u; u.urlopen('http://127.0.0.1:8470/readyz')"]
      interval: 5s
      retries: 20

  # They evaluate the demo's coating for the queue `coating`. Put your own simulator in its place.
  worker:
    build: .
    profiles: [workers]
    init: true
    restart: unless-stopped
    depends_on:
      service:
        condition: service_healthy
    command: ["work", "--queue", "coating", "--function", "lipgrad_cli.coating:reflectance"]
    environment:
      LIPGRAD_URL: http://service:8470
      LIPGRAD_TOKEN: ${WORKER_TOKEN:-}
    volumes:
      - undelivered:/data

volumes:
  database:
  undelivered:
