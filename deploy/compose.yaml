# Needs local/rig.toml and local/api-key beside this file; see docs/how-to/deploy.md. The health check is in the Dockerfile.
name: echodrive

services:
  echodrive:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    ports:
      - "${ECHODRIVE_ADDRESS:-127.0.0.1}:8000:8000"
    volumes:
      - data:/data
      - type: bind
        source: ./local/rig.toml
        target: /etc/echodrive/rig.toml
        read_only: true
    secrets:
      - api_key
    restart: unless-stopped
    # Time to switch the AWG's outputs off, even if it answers slowly. Docker's own 10 s may be too short.
    stop_grace_period: 180s
    init: true
    read_only: true
    tmpfs:
      - /tmp
    cap_drop:
      - ALL
    security_opt:
      - no-new-privileges:true

volumes:
  data:

secrets:
  api_key:
    file: ./local/api-key
