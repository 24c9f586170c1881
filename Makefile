# Modules of their own keep heavy test dependencies out of the product's go.mod.
MODULES := . $(patsubst %/go.mod,%,$(wildcard tests/*/go.mod))
WITH_POSTGRES := go run ./internal/testenv/withpostgres
# Releases, tests and the linter all build alike, and so share one cache.
export CGO_ENABLED := 0
export GOFLAGS := $(GOFLAGS) -trimpath

BENCH ?= .
COUNT ?= 1

.PHONY: build run test lint fuzz soak bench demo dist

build:
	go build -o bin/ ./cmd/...

run: build
	bin/scittd serve

test: build
	@$(WITH_POSTGRES) scripts/test.sh $(MODULES)

lint:
	go -C tools build -o ../bin/ github.com/golangci/golangci-lint/v2/cmd/golangci-lint
	set -e; for module in $(MODULES); do \
		(cd $$module && go vet ./... && $(CURDIR)/bin/golangci-lint run ./...); done

fuzz:
	scripts/fuzz.sh

soak: build
	SCITTD_TEST_SOAK=1 $(WITH_POSTGRES) go test -count=1 -timeout 2h -v ./tests/faults

bench: build
	$(WITH_POSTGRES) go test ./tests/bench -run '^$$' -bench '$(BENCH)' -benchtime 1x -count $(COUNT) -timeout 2h

demo:
	go run ./examples/demo

dist:
	scripts/dist.sh
