#!/bin/sh
# Starts or stops a cluster on plain hosts that have cvagraph installed. The first host runs the scheduler.
#
#   hosts.sh up CERTIFICATES SCHEDULER WORKER ...     prints the scheduler's address
#   hosts.sh down SCHEDULER WORKER ...
#
# Each host is sent node.sh and its own role's certificate. It listens only on the address that its name
# resolves to. Its settings (PATH, store credentials, CVAGRAPH_PROCESSES) come from the file `env` in its
# CVAGRAPH_HOME, where its logs go too.
#
# CVAGRAPH_REMOTE  runs a shell command on a host, given the two (default ssh)
# CVAGRAPH_HOME    the folder used on each host (default .cvagraph, in the home folder)
set -eu

here=$(cd "$(dirname "$0")" && pwd)
home=${CVAGRAPH_HOME:-.cvagraph}

fail() {
    echo "$1" >&2
    exit 2
}

on() { # host, command
    ${CVAGRAPH_REMOTE:-ssh} "$1" "$2"
}

start() { # role, host, the line that it logs when ready, then the arguments of node.sh
    role=$1 host=$2 ready=$3
    shift 3
    place=$home/$role-$host
    tar -c -f - -C "$certificates/$role" ca.pem cert.pem key.pem -C "$here" node.sh |
        on "$host" "mkdir -p '$place' && chmod 700 '$place' && tar -x -o -f - -C '$place'"
    # The lock is held for as long as any of the node's processes lives, so a stale pid is never trusted.
    on "$host" "
        cd '$place' || exit 1
        flock -n lock true || { echo 'The $role on $host is already running.' >&2; exit 0; }
        set -a; [ ! -f ../env ] || . ../env; CVAGRAPH_TLS=.; set +a
        : >log
        setsid flock -n lock sh -c 'echo \$PPID >pid; exec sh node.sh $role $*' </dev/null >log 2>&1 &
        node=\$!
        for _ in \$(seq 600); do
            grep -q '$ready' log && exit 0
            kill -0 \$node 2>/dev/null || break
            sleep 0.2
        done
        echo 'The $role on $host did not start:' >&2; tail log >&2; exit 1" </dev/null
}

stop() { # role, host
    on "$2" "
        cd '$home/$1-$2' 2>/dev/null || exit 0
        flock -n lock true && exit 0
        kill -TERM -\$(cat pid)
        flock -w 10 lock true || kill -KILL -\$(cat pid)" </dev/null
}

each_worker() { # runs "$1" for the other arguments side by side, and fails if any did
    action=$1 children="" status=0
    shift
    for worker; do
        "$action" "$worker" &
        children="$children $!"
    done
    for child in $children; do wait "$child" || status=1; done
    return $status
}

start_worker() { start worker "$1" "Registered to" "$address" --host "$1"; }
stop_worker() { stop worker "$1"; }

usage="usage: hosts.sh up CERTIFICATES SCHEDULER WORKER ... | down SCHEDULER WORKER ..."
command=${1:-}
case $command:$# in
up:[0-3] | down:[0-2]) fail "$usage" ;;
up:*) certificates=$2 && shift 2 ;;
down:*) shift ;;
*) fail "$usage" ;;
esac
for name in "$@"; do
    case $name in "" | -* | *[!A-Za-z0-9._-]*) fail "\"$name\" is not a host name." ;; esac
done
case $home in *\'*) fail "CVAGRAPH_HOME cannot hold a quote." ;; esac
scheduler=$1 address=tls://$1:8786
shift

if [ "$command" = up ]; then
    for needed in scheduler worker; do
        [ -r "$certificates/$needed/key.pem" ] || fail "No $certificates/$needed: run certificates.sh $certificates"
    done
    start scheduler "$scheduler" "Scheduler at" "$scheduler"
    each_worker start_worker "$@"
    echo "$address"
else
    stopped=0
    each_worker stop_worker "$@" || stopped=1
    stop scheduler "$scheduler"
    exit $stopped
fi
