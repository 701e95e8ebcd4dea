GO      ?= go
SCHEMAS ?= ../shared/reference/schemas
LINT    := .build/golangci-lint-v2.15.0
# Prints the flags that extend crypto/tls (docs/tls.md). With -optional it falls back on the stock profile.
OVERLAY := GOOS= GOARCH= $(GO) run ./stack/v2gtls/internal/overlay

export CGO_ENABLED ?= 0

.PHONY: run build test bench-soak lint generate docs clean

run: build
	bin/v2gbench run

build:
	$(GO) build $$($(OVERLAY) -optional) -trimpath -o bin/v2gbench ./cmd/v2gbench

test:
	$(GO) test $$($(OVERLAY) -optional) ./...
	$(GO) test $$($(OVERLAY) -optional) -short crypto/tls
	$(GO) test ./stack/v2gtls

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
