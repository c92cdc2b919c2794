# A scheduler and two workers on one machine, sharing a folder of runs. No port is published.
#
#   export CERTIFICATES=$PWD/certificates JOB=$PWD/book RUNS=$PWD/runs RUN_AS=$(id -u):$(id -g)
#   deploy/certificates.sh "$CERTIFICATES" && mkdir -p "$RUNS"
#   docker compose --file deploy/docker/compose.yaml run --rm nightly
name: cvagraph

x-node: &node
  image: cvagraph:0.1.0
  build:
    context: ../..
    dockerfile: deploy/docker/Dockerfile
  user: ${RUN_AS:?the user who owns the certificates and the runs}
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  scheduler:
    <<: *node
    command: [scheduler, scheduler]
    restart: unless-stopped
    volumes:
      - ${CERTIFICATES:?}/scheduler:/etc/cvagraph/tls:ro

  worker:
    <<: *node
    command: [worker, "tls://scheduler:8786"]
    restart: unless-stopped
    depends_on: [scheduler]
    environment:
      CVAGRAPH_PROCESSES: "1"
    deploy:
      replicas: 2
    volumes:
      - ${CERTIFICATES:?}/worker:/etc/cvagraph/tls:ro
      - ${RUNS:?}:/runs

  nightly:
    <<: *node
    command: [client, cvagraph, nightly, /job, --out, /runs, --scheduler, "tls://scheduler:8786"]
    profiles: [client]
    depends_on: [worker]
    volumes:
      - ${CERTIFICATES:?}/client:/etc/cvagraph/tls:ro
      - ${JOB:?}:/job:ro
      - ${RUNS:?}:/runs
