# docs/deployment.md explains the secrets, and what to do with each volume.
#
#   docker compose up -d                                                one custodian
#   docker compose --profile three up -d                                three that can watch each other
#   docker compose --profile postgres up -d database daemon-1 daemon-2  one custodian, two daemons

# Any service can be the first to start, so each builds the image. Each has a tag of its own, because
# builds that run at once must not write the same one.
x-daemon: &daemon
  build:
    context: .
    args:
      BUILD_IMAGE: ${BUILD_IMAGE:-rust:1.95-bookworm}
      RUNTIME_IMAGE: ${RUNTIME_IMAGE:-scratch}
  command: ["serve", "--init"]
  restart: unless-stopped
  read_only: true
  cap_drop: ["ALL"]
  security_opt: ["no-new-privileges"]
  stop_grace_period: 30s

# The custodians watch those whose cards are in ./peers, which is empty until they have made them.
# A card's URL says localhost, for wallets on this machine. In a container that is the container
# itself, so they reach each other by their services' names.
x-with-peers: &with-peers
  CTDAP_PEER: /peers

x-on-postgres: &on-postgres
  CTDAP_URL: https://localhost:8473
  CTDAP_PASSPHRASE_FILE: /run/secrets/passphrase
  CTDAP_DATABASE: postgres://ctdap@database/ctdap
  CTDAP_DATABASE_PASSWORD_FILE: /run/secrets/database-password

services:
  custodian:
    <<: *daemon
    image: localhost/ctdap
    environment:
      <<: *with-peers
      CTDAP_PEER_URL: custodian-b=https://custodian-b:8443,custodian-c=https://custodian-c:8443
      CTDAP_NAME: ${CTDAP_NAME:-custodian}
      CTDAP_URL: ${CTDAP_URL:-https://localhost:8443}
      CTDAP_PASSPHRASE_FILE: /run/secrets/passphrase
    secrets: ["passphrase"]
    volumes: ["ledger:/data", "keyring:/keyring", "./peers:/peers:ro"]
    ports: ["${PUBLIC_ADDRESS:-0.0.0.0}:8443:8443", "127.0.0.1:8444:8444"]

  custodian-b:
    <<: *daemon
    image: localhost/ctdap:custodian-b
    profiles: ["three"]
    environment:
      <<: *with-peers
      CTDAP_PEER_URL: ${CTDAP_NAME:-custodian}=https://custodian:8443,custodian-c=https://custodian-c:8443
      CTDAP_NAME: custodian-b
      CTDAP_URL: https://localhost:8453
      CTDAP_PASSPHRASE_FILE: /run/secrets/passphrase-b
    secrets: ["passphrase-b"]
    volumes: ["ledger-b:/data", "keyring-b:/keyring", "./peers:/peers:ro"]
    ports: ["127.0.0.1:8453:8443", "127.0.0.1:8454:8444"]

  custodian-c:
    <<: *daemon
    image: localhost/ctdap:custodian-c
    profiles: ["three"]
    environment:
      <<: *with-peers
      CTDAP_PEER_URL: ${CTDAP_NAME:-custodian}=https://custodian:8443,custodian-b=https://custodian-b:8443
      CTDAP_NAME: custodian-c
      CTDAP_URL: https://localhost:8463
      CTDAP_PASSPHRASE_FILE: /run/secrets/passphrase-c
    secrets: ["passphrase-c"]
    volumes: ["ledger-c:/data", "keyring-c:/keyring", "./peers:/peers:ro"]
    ports: ["127.0.0.1:8463:8443", "127.0.0.1:8464:8444"]

  database:
    image: ${POSTGRES_IMAGE:-postgres:15-bookworm}
    profiles: ["postgres"]
    restart: unless-stopped
    environment:
      POSTGRES_USER: ctdap
      POSTGRES_PASSWORD_FILE: /run/secrets/database-password
    secrets: ["database-password"]
    volumes: ["database:/var/lib/postgresql/data"]

  # Until the database is up, and this has made the custodian, both exit and are started again.
  daemon-1:
    <<: *daemon
    image: localhost/ctdap:daemon-1
    profiles: ["postgres"]
    environment: *on-postgres
    secrets: ["passphrase", "database-password"]
    volumes: ["shared-folder:/data", "shared-keyring:/keyring"]
    ports: ["127.0.0.1:8473:8443", "127.0.0.1:8474:8444"]

  daemon-2:
    <<: *daemon
    image: localhost/ctdap:daemon-2
    profiles: ["postgres"]
    command: ["serve"]
    environment: *on-postgres
    secrets: ["passphrase", "database-password"]
    volumes: ["shared-folder:/data", "shared-keyring:/keyring"]
    ports: ["127.0.0.1:8483:8443", "127.0.0.1:8484:8444"]

secrets:
  passphrase: { file: ./secrets/passphrase }
  passphrase-b: { file: ./secrets/passphrase-b }
  passphrase-c: { file: ./secrets/passphrase-c }
  database-password: { file: ./secrets/database-password }

volumes:
  ledger:
  keyring:
  ledger-b:
  keyring-b:
  ledger-c:
  keyring-c:
  database:
  shared-folder:
  shared-keyring:
