# docker compose -f docker/compose.yaml up --build
name: unsalt

x-unsalt: &unsalt
  image: unsalt
  build: { context: .., dockerfile: docker/Dockerfile }
  restart: unless-stopped
  depends_on: [redis]
  volumes: ["jobs:/data/jobs"]
  environment:
    UNSALT_BROKER_URL: redis://redis:6379/0
    UNSALT_LOG_FORMAT: json
    UNSALT_API_KEYS: ${UNSALT_API_KEYS:-}
    UNSALT_API_KEY: ${UNSALT_API_KEY:-} # a common slip, passed on so that it stops start-up

services:
  api:
    <<: *unsalt
    ports: ["127.0.0.1:8000:8000"]
    stop_grace_period: 6m

  # One for each GPU: copy this service, and change its name and device_ids.
  worker-0:
    <<: *unsalt
    command: [worker]
    healthcheck: { disable: true }
    stop_grace_period: 10m
    deploy:
      resources:
        reservations:
          devices: [{ driver: nvidia, device_ids: ["0"], capabilities: [gpu] }]

  redis:
    image: redis:7
    command: [redis-server, --appendonly, "yes", --maxmemory-policy, noeviction]
    restart: unless-stopped
    volumes: ["redis:/data"]

volumes:
  jobs:
  redis:
