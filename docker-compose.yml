# A whole federation on one machine, with simulated patients. docs/deployment.md explains it.
#   POSTGRES_PASSWORD=... docker compose up --build
name: fedinfer

x-fedinfer: &fedinfer
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-store: &store
  FEDINFER_DATABASE: postgresql://fedinfer_coordinator@postgres:5432/fedinfer
  PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}

x-invite: &invite
  <<: *fedinfer
  environment: *store
  networks: [store]
  healthcheck:
    disable: true
  depends_on:
    database-role:
      condition: service_completed_successfully

x-agent: &agent
  <<: *fedinfer
  command: [agent, run, /etc/fedinfer/agent.toml]
  networks: [sites]
  restart: unless-stopped
  healthcheck:
    test: [CMD, fedinfer, agent, health, /etc/fedinfer/agent.toml]
    interval: 30s
    start_period: 120s

services:
  postgres:
    image: postgres:15
    environment:
      POSTGRES_USER: fedinfer
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    volumes: ["database:/var/lib/postgresql/data"]
    networks: [store]
    restart: unless-stopped
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, fedinfer]
      interval: 2s
      retries: 30

  # At every start, and not in initdb.d, so that a volume from an earlier release gets the role too.
  database-role:
    image: postgres:15
    command: [psql, --host, 127.0.0.1, --username, fedinfer, --dbname, fedinfer, --file, /etc/fedinfer/role.sql]
    environment:
      PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    volumes: ["./deploy/compose/role.sql:/etc/fedinfer/role.sql:ro"]
    # The server trusts its own loopback, which is then the only way in for its superuser.
    network_mode: service:postgres
    user: postgres
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    depends_on:
      postgres:
        condition: service_healthy

  coordinator:
    <<: *fedinfer
    command: [coordinator, serve, --host, 0.0.0.0, --port, "8470"]
    environment: *store
    volumes: ["coordinator-state:/var/lib/fedinfer"]
    # On loopback only. Put a TLS proxy in front before anyone else is let in.
    ports: ["127.0.0.1:8470:8470"]
    networks: [store, sites, front]
    restart: unless-stopped
    depends_on:
      database-role:
        condition: service_completed_successfully

  invite-north:
    <<: *invite
    command: [coordinator, invite, north, --hours, "1", --output, /run/invitation/code]
    volumes: ["north-invitation:/run/invitation"]

  north:
    <<: *agent
    volumes:
      - ./deploy/compose/agent.toml:/etc/fedinfer/agent.toml:ro
      - ./deploy/compose/north:/srv/data:ro
      - north-invitation:/run/invitation:ro
      - north-state:/var/lib/fedinfer
    depends_on:
      invite-north:
        condition: service_completed_successfully

  invite-south:
    <<: *invite
    command: [coordinator, invite, south, --hours, "1", --output, /run/invitation/code]
    volumes: ["south-invitation:/run/invitation"]

  south:
    <<: *agent
    volumes:
      - ./deploy/compose/agent.toml:/etc/fedinfer/agent.toml:ro
      - ./deploy/compose/south:/srv/data:ro
      - south-invitation:/run/invitation:ro
      - south-state:/var/lib/fedinfer
    depends_on:
      invite-south:
        condition: service_completed_successfully

  invite-west:
    <<: *invite
    command: [coordinator, invite, west, --hours, "1", --output, /run/invitation/code]
    volumes: ["west-invitation:/run/invitation"]

  west:
    <<: *agent
    volumes:
      - ./deploy/compose/agent.toml:/etc/fedinfer/agent.toml:ro
      - ./deploy/compose/west:/srv/data:ro
      - west-invitation:/run/invitation:ro
      - west-state:/var/lib/fedinfer
    depends_on:
      invite-west:
        condition: service_completed_successfully

networks:
  front:
  sites:
    internal: true
  store:
    internal: true

volumes:
  database:
  coordinator-state:
  north-invitation:
  north-state:
  south-invitation:
  south-state:
  west-invitation:
  west-state:
