#!/bin/sh
# Runs the tests of the modules named, and then says what had to be left out.
set -u
SCITTD_TEST_SKIPPED=$(mktemp)
export SCITTD_TEST_SKIPPED
trap 'rm -f "$SCITTD_TEST_SKIPPED"' EXIT

status=0
for module in "$@"; do
	go -C "$module" test -count=1 ./... || status=1
done
if [ -s "$SCITTD_TEST_SKIPPED" ]; then
	echo
	echo "Some tests were left out:"
	sort "$SCITTD_TEST_SKIPPED" | uniq -c
fi
exit $status
