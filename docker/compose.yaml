# docker compose -f docker/compose.yaml up --detach --build
name: mrsi-recon

services:
  mrsi-recon:
    image: mrsi-recon
    build:
      context: ..
      dockerfile: docker/Dockerfile
      target: server
    ports:
      # MRD has no authentication. Set MRSI_RECON_ADDRESS to this computer's address on the scanner's network.
      - "${MRSI_RECON_ADDRESS:-127.0.0.1}:9002:9002"
    volumes:
      - data:/data
      - ./site.toml:/etc/mrsi-recon/site.toml:ro
    restart: unless-stopped
    stop_grace_period: 15s # longer than the setting shutdown_seconds
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    logging:
      driver: local

volumes:
  data:
