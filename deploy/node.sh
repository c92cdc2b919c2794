#!/bin/sh
# Starts one member of a cluster, with mutual TLS. Every kind of deployment goes through this script.
#
#   node.sh scheduler HOST [DASK OPTION ...]      listens on HOST, port 8786
#   node.sh worker ADDRESS [DASK OPTION ...]      one single-threaded process per core
#   node.sh client COMMAND ...                    such as: cvagraph run JOB --out DIR --scheduler ADDRESS
#
# CVAGRAPH_TLS        a folder made by certificates.sh (default /etc/cvagraph/tls)
# CVAGRAPH_PROCESSES  the number of worker processes
# CVAGRAPH_HTTP       where the scheduler serves Dask's dashboard (default 127.0.0.1:8787)
set -eu

usage="usage: node.sh scheduler HOST | worker ADDRESS | client COMMAND ..."
role=${1:?$usage} target=${2:?$usage}
shift 2

tls=${CVAGRAPH_TLS:-/etc/cvagraph/tls}
for file in ca.pem cert.pem key.pem; do
    if [ ! -r "$tls/$file" ]; then
        echo "Cannot read $tls/$file. Set CVAGRAPH_TLS to a folder made by certificates.sh." >&2
        exit 2
    fi
done
tls=$(cd "$tls" && pwd)
export DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION=True
export DASK_DISTRIBUTED__COMM__DEFAULT_SCHEME=tls
export DASK_DISTRIBUTED__COMM__TLS__CA_FILE="$tls/ca.pem"
for member in SCHEDULER WORKER CLIENT; do
    export "DASK_DISTRIBUTED__COMM__TLS__${member}__CERT=$tls/cert.pem"
    export "DASK_DISTRIBUTED__COMM__TLS__${member}__KEY=$tls/key.pem"
done

# The blocks of a worker that falls silent go to the others after a minute, not Dask's five.
export DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL="${DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL:-60s}"
# Keeps freed buffers for the next block, where Dask's default hands them back to the kernel.
export DASK_DISTRIBUTED__NANNY__PRE_SPAWN_ENVIRON="{'MALLOC_TRIM_THRESHOLD_': 268435456}"
export MALLOC_MMAP_THRESHOLD_=33554432

case $role in
scheduler)
    exec dask scheduler --protocol tls --host "$target" --dashboard-address "${CVAGRAPH_HTTP:-127.0.0.1:8787}" "$@"
    ;;
worker)
    exec dask worker "$target" --protocol tls --nworkers "${CVAGRAPH_PROCESSES:-$(nproc)}" --nthreads 1 \
        --no-dashboard --dashboard-address 127.0.0.1:0 "$@"
    ;;
client)
    exec "$target" "$@"
    ;;
*)
    echo "$usage" >&2
    exit 2
    ;;
esac
