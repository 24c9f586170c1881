#!/bin/sh
# Creates the log at $SCITTD_DATABASE_URL, with its keys in DIR/keys, and prints
# the Secret that gives those keys to the replicas. If the log exists, it only
# checks it and prints the Secret. The administrator's key stays out of it.
#
#   deploy/kubernetes/init.sh DIR [FLAG...] | kubectl apply --server-side -f -
set -eu
if [ $# -eq 0 ] || [ -z "${SCITTD_DATABASE_URL:-}" ]; then
	echo "usage: SCITTD_DATABASE_URL=postgres://... $0 DIR [--origin NAME] [--policy FILE]" >&2
	exit 2
fi
dir=$1
shift
scittd init "$@" --data-dir "$dir" --key-dir "$dir/keys" >&2

cat <<END
apiVersion: v1
kind: Secret
metadata:
  name: scittd-keys
data:
END
for file in "$dir"/keys/log-keys-*.json; do
	echo "  ${file##*/}: $(base64 <"$file" | tr -d '\n')"
done
