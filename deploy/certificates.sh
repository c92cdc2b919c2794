#!/bin/sh
# Makes a private certificate authority and a certificate for each role of a cluster.
#
#   certificates.sh FOLDER [NAME ...]
#
# FOLDER/NAME/ then holds ca.pem, cert.pem and key.pem: all that a machine in that role needs. The names
# default to scheduler, worker and client. Nothing that exists is replaced, so run it again to add a name.
# Whoever holds one of these keys can run code on the cluster. Keep FOLDER/authority off the cluster.
set -eu
umask 077

folder=${1:?usage: certificates.sh FOLDER [NAME ...]}
shift
[ $# -gt 0 ] || set -- scheduler worker client
days=${CVAGRAPH_CERTIFICATE_DAYS:-825}
authority=$folder/authority

issue() { # folder, common name, days, then options for `openssl req`
    into=$1 subject=$2 lifetime=$3
    shift 3
    mkdir -p "$into"
    openssl genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out "$into/key.pem"
    openssl req -x509 -config /dev/null -key "$into/key.pem" -subj "/CN=$subject" -days "$lifetime" \
        -out "$into/cert.pem" "$@"
}

[ -f "$authority/cert.pem" ] || issue "$authority" "cvagraph authority" 3650 \
    -addext basicConstraints=critical,CA:TRUE,pathlen:0 -addext keyUsage=critical,keyCertSign

for name; do
    case $name in
    "" | authority | *[!A-Za-z0-9_-]*)
        echo "\"$name\" cannot name a certificate: use letters, digits, - and _" >&2
        exit 2
        ;;
    esac
    if [ -f "$folder/$name/cert.pem" ]; then
        echo "kept $folder/$name"
        continue
    fi
    # Workers and the scheduler both accept and open connections.
    issue "$folder/$name" "cvagraph $name" "$days" -CA "$authority/cert.pem" -CAkey "$authority/key.pem" \
        -addext basicConstraints=critical,CA:FALSE -addext keyUsage=critical,digitalSignature \
        -addext extendedKeyUsage=serverAuth,clientAuth
    cp "$authority/cert.pem" "$folder/$name/ca.pem"
    echo "made $folder/$name"
done
