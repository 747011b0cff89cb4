# The demo: six agents and their coordinator, a container each. See docs/deployment.md.
#
#   docker compose up                       the log has the dashboard's address
#   docker compose up -d --scale spare=2    two more agents join; spare=0 makes them leave
#   docker compose down --volumes           also deletes the keys and the recording
#
# `flockstep deploy compose` builds its file from this one.

x-container: &container
  image: ${FLOCKSTEP_IMAGE:-flockstep-demo}
  pull_policy: never
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-agent: &agent
  <<: *container
  restart: on-failure:5
  environment: &agent-options
    # A container that is stopped or restarted interrupts the run, and does not leave the fleet.
    FLOCKSTEP_KEEP_PLACE: "true"
    FLOCKSTEP_CONNECT: tcp://coordinator:5750
    FLOCKSTEP_KEYS: /agent-keys
    FLOCKSTEP_HEARTBEAT: /tmp/heartbeat
    FLOCKSTEP_WAIT: "120"
  volumes: ["agent-keys:/agent-keys:ro"]
  depends_on:
    keys: {condition: service_completed_successfully}
  healthcheck:
    test: [CMD-SHELL, "find /tmp/heartbeat -newermt '10 seconds ago' | grep -q ."]
    interval: 5s
    start_period: 60s

services:
  # Makes the keys at the first start. The agents get a volume that holds only theirs.
  keys:
    <<: *container
    build:
      context: ..
      dockerfile: deploy/Dockerfile
      args:
        BASE_IMAGE: ${FLOCKSTEP_BASE_IMAGE:-python:3.11-slim}
    network_mode: none
    working_dir: /keys
    entrypoint: [sh, -ec]
    command:
      - >-
        test -e control.secret || flockstep keys /keys;
        cp --update agent.secret agent.public coordinator.public /agent-keys
    volumes: ["keys:/keys", "agent-keys:/agent-keys"]

  coordinator:
    <<: *container
    command: [coordinator, homogeneous-6, --forever]
    environment:
      FLOCKSTEP_BIND: tcp://*:5750
      FLOCKSTEP_KEYS: /keys
      FLOCKSTEP_OUT: /data/run.flock
      FLOCKSTEP_RESUME: "true"
      FLOCKSTEP_RATE: "20"
      FLOCKSTEP_DASHBOARD: ${FLOCKSTEP_DASHBOARD:-8750}
      FLOCKSTEP_DASHBOARD_HOST: 0.0.0.0
    ports: ["127.0.0.1:${FLOCKSTEP_DASHBOARD:-8750}:${FLOCKSTEP_DASHBOARD:-8750}"]
    volumes: ["keys:/keys:ro", "recording:/data"]
    # This way round, Compose stops the coordinator first.
    depends_on: [agent-1, agent-2, agent-3, agent-4, agent-5, agent-6]
    healthcheck:
      test: [CMD, flockstep, ctl, status]
      interval: 10s
      start_period: 60s

  agent-1: {<<: *agent, command: [agent, --id=1]}
  agent-2: {<<: *agent, command: [agent, --id=2]}
  agent-3: {<<: *agent, command: [agent, --id=3]}
  agent-4: {<<: *agent, command: [agent, --id=4]}
  agent-5: {<<: *agent, command: [agent, --id=5]}
  agent-6: {<<: *agent, command: [agent, --id=6]}

  # Without an id, each joins under a new one, and it leaves when it is stopped.
  spare:
    <<: *agent
    command: [agent, --listens-to=1]
    environment: {<<: *agent-options, FLOCKSTEP_KEEP_PLACE: "false"}
    depends_on: [coordinator]
    deploy: {replicas: 0}

volumes:
  keys:
  agent-keys:
  recording:
