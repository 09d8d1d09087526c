VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null)
LDFLAGS := -X github.com/alknet-go/alknet/internal/program/version.release=$(VERSION)
GOBUILD := CGO_ENABLED=0 go build -trimpath -ldflags '$(LDFLAGS)'
# By default the race detector sleeps a second at exit, and maps its memory anew for each large allocation.
# Tests that run make themselves must not inherit this one's flags.
TESTENV := ALKNET_TEST_BIN='$(CURDIR)/bin' GORACE="atexit_sleep_ms=0 clear_shadow_mmap_threshold=1073741824 $$GORACE" MAKEFLAGS=
# Several packages mostly wait for timeouts, so more run at once than there may be cores. The linter runs vet.
# Go would replay a pass after a change to a file outside the module, or to one that only a child process reads.
GOTEST := $(TESTENV) go test -count=1 -race -p 4 -vet=off -timeout 5m
# Go starts packages in the order given. With the longest first, no core is idle at the end.
LONGEST := ./cmd/alknet/internal/cli ./router/internal/behaviour ./router/internal/cluster ./head ./transport/internal/core \
	./tools/dist ./promises ./worker ./cmd/worker/internal/workercli ./router/internal/core ./interop ./internal/schema

# The console's terminal comes from npm, and is embedded from this file's folder.
XTERM := web/console/xterm/LICENSES

.PHONY: build xterm-if-possible build-bridge build-nats run run-cluster test test-go test-web test-modules lint bench soak interop clean

build: xterm-if-possible
	$(GOBUILD) -o bin/alknet-head ./cmd/head
	$(GOBUILD) -o bin/alknet-worker ./cmd/worker
	$(GOBUILD) -o bin/alknet ./cmd/alknet

# Go and make are enough to try the project, also with no network.
xterm-if-possible:
	@npm_config_fetch_retries=0 $(MAKE) -s $(XTERM) >/dev/null 2>&1 || \
		echo "The console will have no terminal: that needs Node and npm. To see what failed: make $(XTERM)" >&2

$(XTERM): web/xterm/package-lock.json web/xterm/copy.js
	@command -v npm >/dev/null || { echo "npm is missing, and the console's terminal comes from it: install Node 20 or later" >&2; exit 1; }
	cd web/xterm && npm ci --no-audit --no-fund --ignore-scripts && node copy.js

build-bridge:
	cd bridge && $(GOBUILD) -ldflags '-X main.release=$(VERSION)' -o ../bin/alknet-bridge ./cmd/alknet-bridge

# Whatever starts the server builds it if need be. Doing so first spares tests the wait.
build-nats:
	cd tools/nats-server && CGO_ENABLED=0 go build -trimpath -buildvcs=false -o ../../bin/test/nats-server github.com/nats-io/nats-server/v2

run: build
	@$(GOBUILD) -o bin/demo ./tools/demo && exec bin/demo

run-cluster: build build-nats
	@$(GOBUILD) -o bin/demo-cluster ./tools/demo-cluster && exec bin/demo-cluster

# The other modules come last, so that they find the packages they share compiled.
test:
	$(MAKE) -j 2 test-go test-web test-modules

test-go: build build-nats interop/node_modules/.installed web/node_modules/.installed
	$(GOTEST) $(LONGEST) ./...

test-modules: build
	cd bridge && $(GOTEST) ./...
	cd bench && $(GOTEST) ./...

test-web: build web/node_modules/.installed
	cd web && npm test

# The linter's cache is keyed by content but holds absolute paths. Shared with another
# checkout, or moved with this one, it reads nolint comments from the wrong files.
lint: web/node_modules/.installed xterm-if-possible
	GOLANGCI_LINT_CACHE='$(CURDIR)/bin/lint-cache$(CURDIR)' GOWORK='$(CURDIR)/.ci/go.work' golangci-lint run ./... ./bench/... ./bridge/...
	cd web && npm run lint

bench: build build-nats $(if $(RELEASE),bin/$(RELEASE)/bench)
	cd bench && $(GOBUILD) -o ../bin/bench .
	bin/bench $(if $(RELEASE),-released bin/$(RELEASE)) $(ARGS)

# With RELEASE=COMMIT, the benchmark also measures that commit, in the same rounds.
bin/%/bench:
	mkdir -p bin/$*/.source && git archive $* | tar -x -C bin/$*/.source
	$(MAKE) -C bin/$*/.source build VERSION=$*
	mv bin/$*/.source/bin/* bin/$*/
	cd bin/$*/.source/bench && $(GOBUILD) -o ../../bench .
	rm -r bin/$*/.source

soak: build
	go run ./tools/soak $(ARGS)

interop: build interop/node_modules/.installed interop/mcp/conformance/node_modules/.installed interop/vite/node_modules/.installed web/node_modules/.installed
	ALKNET_TEST_BIN='$(CURDIR)/bin' node --test interop/vite/forward.test.js
	go test -count=1 -tags interop -timeout 60m ./interop/...
	cd bridge && go test -count=1 -tags interop -timeout 60m ./...
	ALKNET_TEST_BIN='$(CURDIR)/bin' go test -count=1 -tags interop -timeout 60m -run TheBridges ./promises

# The folder is there as soon as npm starts, so it cannot stand for a finished install.
%/node_modules/.installed: %/package-lock.json
	cd $* && npm ci --no-audit --no-fund
	@touch $@

clean:
	rm -rf bin dist web/console/xterm

-include packaging/packaging.mk
