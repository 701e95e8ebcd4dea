GO      ?= go
SCHEMAS ?= ../shared/reference/schemas
LINT    := .build/golangci-lint-v2.15.0
# Prints the flags that extend crypto/tls (docs/tls.md). With -optional it falls back on the stock profile.
OVERLAY := GOOS= GOARCH= $(GO) run ./stack/v2gtls/internal/overlay

# For dist. GOARM=6 runs on every Raspberry Pi; an EVAcharge SE needs 5.
VERSION ?= $(shell git describe --tags --dirty 2>/dev/null || echo 0.0.0+$$(git rev-parse --short HEAD 2>/dev/null || echo unknown))
ARCHES  ?= arm64 arm amd64
GOARM   ?= 6
DIST    ?= dist

export CGO_ENABLED ?= 0

.PHONY: run build dist test fuzz bench bench-soak lint generate docs clean

run: build
	bin/v2gbench run

build:
	$(GO) build $$($(OVERLAY) -optional) -trimpath -ldflags '-s -w' -o bin/v2gbench ./cmd/v2gbench

dist:
	set -e; overlay=$$($(OVERLAY)); \
	for arch in $(ARCHES); do \
		CGO_ENABLED=0 GOOS=linux GOARCH=$$arch GOARM=$(GOARM) $(GO) build $$overlay -trimpath \
			-ldflags "-s -w -X main.release=$(VERSION)" -o .build/$$arch/v2gbench ./cmd/v2gbench; \
		GOOS= GOARCH= $(GO) run ./cmd/v2gbench/internal/dist -version "$(VERSION)" -arch $$arch -goarm $(GOARM) \
			-date $$(git log -1 --format=%ct 2>/dev/null || date +%s) -binary .build/$$arch/v2gbench -out "$(DIST)"; \
	done

test:
	$(GO) test $$($(OVERLAY) -optional) ./...
	$(GO) test $$($(OVERLAY) -optional) -short crypto/tls
	$(GO) test ./stack/v2gtls
	$(GO) test -run StockBuild ./bench/scenario

# The figures of docs/performance.md.
BENCH := $(GO) test -run '^$$' -timeout 0
bench: build
	$(BENCH) -bench ChargeLoop ./stack/exi
	$(BENCH) -bench Analyze -benchtime 1x ./results
	$(BENCH) -bench Stalled -benchtime 5x ./bench/internal/session
	V2GBENCH=$(abspath bin/v2gbench) V2GBENCH_TEST_NAMESPACE=bench unshare -Urn $(BENCH) -bench Wire -benchtime 1x ./cmd/v2gbench

# Fuzzes each target whose name matches FUZZ, one after another. make test runs only their seeds.
FUZZ     ?= .
FUZZTIME ?= 5m
PACKAGES ?= ./...
fuzz:
	@set -e; overlay=$$($(OVERLAY) -optional); failed=; \
	for dir in $$($(GO) list -f '{{.Dir}}' $(PACKAGES)); do \
		for target in $$(grep -ohs '^func Fuzz[[:alnum:]_]*' $$dir/*_test.go | cut -c6- | grep -E '$(FUZZ)'); do \
			echo "$$dir $$target"; \
			$(GO) test $$overlay -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 20x $$dir || failed="$$failed $$target"; \
		done; \
	done; \
	[ -z "$$failed" ] || { echo "failed:$$failed"; exit 1; }

# Memory, goroutines and open files over a long soak, in simulated time (docs/soak.md).
CYCLES ?= 10000
bench-soak:
	$(GO) test -run '^$$' -bench Soak -benchtime $(CYCLES)x -timeout 0 ./bench/soak

lint: $(LINT)
	$(LINT) run ./... ./.ci/need

$(LINT):
	GOBIN=$(abspath .build) $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(lastword $(subst -, ,$@))
	mv .build/golangci-lint $@

generate:
	$(GO) run ./stack/exi/internal/exigen -schemas $(SCHEMAS)

# Rewrites the pages that are made from the code's tables.
docs:
	$(GO) generate ./results/rules ./bench/internal/coverage

clean:
	rm -rf bin dist .build
