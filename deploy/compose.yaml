# cp fetalmcg.env.example .env, fill it in, then: docker compose up --detach --build
name: fetalmcg

x-fetalmcg: &fetalmcg
  build: {context: .., dockerfile: deploy/Dockerfile}
  restart: unless-stopped
  init: true
  env_file: .env
  environment:
    DATABASE_URL: postgres://fetalmcg:${POSTGRES_PASSWORD:?set it in .env}@postgres/fetalmcg
    REDIS_URL: redis://redis:6379/0
    FETALMCG_SECRET_KEY: ${FETALMCG_SECRET_KEY:?set it in .env}
  volumes: ["files:/home/fetalmcg/data/files"] # unused once FETALMCG_S3_BUCKET is set
  depends_on:
    postgres: {condition: service_healthy}
    redis: {condition: service_healthy}

services:
  web:
    <<: *fetalmcg
    command: [web, --bind, "0.0.0.0:8000"] # it trusts the proxy's headers, so publish no port of it
  worker:
    <<: *fetalmcg
    command: [worker]
    deploy: {replicas: 2}
  scheduler:
    <<: *fetalmcg
    command: [scheduler]
  postgres:
    image: postgres:18
    restart: unless-stopped
    environment:
      POSTGRES_USER: fetalmcg
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD}
    volumes: ["postgres:/var/lib/postgresql"]
    healthcheck: {test: [CMD, pg_isready, -h, 127.0.0.1, -U, fetalmcg], interval: 3s, retries: 40}
  redis:
    image: redis:7
    restart: unless-stopped
    command: [redis-server, --save, ""] # Postgres knows every run, so Redis need keep nothing
    healthcheck: {test: [CMD, redis-cli, ping], interval: 3s, retries: 40}
  proxy:
    image: caddy:2
    restart: unless-stopped
    ports: ["80:80", "443:443"]
    environment:
      FETALMCG_URL: ${FETALMCG_URL:?set it in .env}
      FETALMCG_WEB: web:8000
    volumes: ["./Caddyfile:/etc/caddy/Caddyfile:ro", "certificates:/data"]
    depends_on: [web]

volumes:
  files:
  postgres:
  certificates:
