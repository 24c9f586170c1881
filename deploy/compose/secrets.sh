#!/bin/sh
# Makes what docker-compose.yml needs in secrets/: two random passwords, and a
# self-signed certificate for localhost and any HOST. It replaces nothing.
#
#   deploy/compose/secrets.sh [HOST...]
set -eu
cd "$(dirname "$0")/../.."

fail() {
	printf 'secrets.sh: %s\nhint: %s\n' "$1" "$2" >&2
	exit 2
}

command -v openssl >/dev/null || fail "openssl was not found" "install OpenSSL"
names=DNS:localhost,IP:127.0.0.1
for host in "$@"; do
	case $host in
	'' | -* | *[!A-Za-z0-9.-]*) fail "\"$host\" is not a host name or an IPv4 address" "give names like log.example.com, with no scheme or port" ;;
	*[!0-9.]*) names=$names,DNS:$host ;;
	*) names=$names,IP:$host ;;
	esac
done

# Containers read these files as users of their own, so the files are readable
# by all, and it is the directory that keeps this machine's other users out.
umask 022
mkdir -p secrets/tls
chmod 700 secrets
cd secrets
echo '*' >.gitignore

password() {
	[ ! -s "$1" ] || return 0
	random=$(openssl rand -hex 24)
	echo "$2$random" >"$1"
	echo "Made secrets/$1"
}
password superuser-password ''
password pgpass '*:*:scittd:scittd:'

if [ -s tls/tls.crt ]; then
	echo "Kept secrets/tls/tls.crt; for a new certificate, remove it and run this again"
else
	[ -s tls/tls.key ] || openssl ecparam -name prime256v1 -genkey -noout -out tls/tls.key
	chmod 644 tls/tls.key
	# CA:FALSE, so that a client which trusts this key trusts it for these names alone.
	openssl req -x509 -new -sha256 -days 365 -key tls/tls.key -out tls/tls.crt -config /dev/stdin <<-END
		[req]
		prompt = no
		distinguished_name = name
		x509_extensions = extensions
		[name]
		CN = scittd
		[extensions]
		basicConstraints = critical,CA:FALSE
		extendedKeyUsage = serverAuth
		subjectAltName = $names
	END
	echo "Made secrets/tls/tls.crt, good for a year, for $names"
fi
