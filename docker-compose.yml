# The demo on the official PostgreSQL image: `docker compose up`, then http://127.0.0.1:8000.
services:
  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: terrace
      POSTGRES_PASSWORD: demo
    volumes:
      - ./migrations:/docker-entrypoint-initdb.d:ro
      - data:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, which opens only once the migrations have run.
      test: pg_isready --host 127.0.0.1 --username terrace
      interval: 1s
      retries: 60

  terrace:
    build: .
    command: serve --schema /schema --allow-writes
    environment:
      DATABASE_URL: postgres://terrace:demo@postgres/terrace
    volumes:
      - ./schema:/schema:ro
    ports:
      - 127.0.0.1:8000:8000
    depends_on:
      postgres:
        condition: service_healthy

volumes:
  data:
