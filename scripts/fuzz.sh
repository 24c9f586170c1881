#!/bin/sh
# Runs every fuzz target for FUZZTIME. `make test` runs only their seeds.
set -eu
grep -r --include='*_test.go' -o '^func Fuzz[A-Za-z0-9]*' api cmd internal pkg |
	while IFS=: read -r file target; do
		go test "./$(dirname "$file")" -run '^$' -fuzz "^${target#func }\$" -fuzztime "${FUZZTIME:-20000x}" -fuzzminimizetime 0
	done
