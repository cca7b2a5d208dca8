# One primary and two secondaries. Run `make image` first, then `docker compose up` here
# (`docker-compose up` with Compose 1.27 to 1.29).
# They answer on 127.0.0.1, ports 1053 to 1055. Drop a file db.ZONE into primary/zones,
# or edit one and raise its serial, and the secondaries follow.
# They find the primary by name. Their own addresses are fixed, as the transfer plugin takes no names.

x-server: &server
  image: ${IMAGE:-authority}
  read_only: true
  cap_drop: [ALL]
  restart: unless-stopped
  # While the primary is stopped, its name is not to be looked for outside.
  dns: 127.0.0.1
  environment:
    NET: ${NET:-172.28.53}
    # Make your own with: openssl rand -base64 32
    TSIG_SECRET: ${TSIG_SECRET:-ZXhhbXBsZS1zZWNyZXQtcmVwbGFjZS1tZS1wbGVhc2Uh}

services:
  primary:
    <<: *server
    volumes: ["./primary:/etc/authority:ro"]
    ports: ["127.0.0.1:${PORT1:-1053}:1053/udp", "127.0.0.1:${PORT1:-1053}:1053/tcp"]
    networks: [dns]
  secondary1:
    <<: *server
    volumes: ["./secondary:/etc/authority:ro", "copy1:/data"]
    ports: ["127.0.0.1:${PORT2:-1054}:1053/udp", "127.0.0.1:${PORT2:-1054}:1053/tcp"]
    networks:
      dns: {ipv4_address: "${NET:-172.28.53}.11"}
  secondary2:
    <<: *server
    volumes: ["./secondary:/etc/authority:ro", "copy2:/data"]
    ports: ["127.0.0.1:${PORT3:-1055}:1053/udp", "127.0.0.1:${PORT3:-1055}:1053/tcp"]
    networks:
      dns: {ipv4_address: "${NET:-172.28.53}.12"}

networks:
  dns:
    ipam:
      config: [{subnet: "${NET:-172.28.53}.0/24"}]

volumes:
  copy1:
  copy2:
