# Included by the Makefile, which sets VERSION and XTERM. See docs/deploy.md.

PREFIX ?= /usr/local
# The system/architecture pairs for "make dist". Empty means all.
PLATFORMS ?=
DIST ?= dist
# With the settings of the binaries, so that it shares their build cache.
PACKAGER := CGO_ENABLED=0 go run -trimpath ./tools/dist

.PHONY: install dist platforms

install: $(XTERM) ## Install the binaries, completions and systemd units under PREFIX
	$(PACKAGER) install -version "$(VERSION)" -prefix "$(PREFIX)" -destdir "$(DESTDIR)"

dist: $(XTERM) ## Write static archives and their checksums to dist/
	$(PACKAGER) archives -version "$(VERSION)" -out "$(DIST)" $(PLATFORMS)

# The version is the one that the tests of tools/dist expect.
platforms: ## Run the archives under qemu, Wine and systemd, and in zsh and fish
	$(MAKE) dist VERSION=v9.8.7-test DIST=bin/platforms PLATFORMS="linux/amd64 linux/arm64 windows/amd64"
	CGO_ENABLED=0 go test -trimpath -count=1 -v -tags platforms -timeout 30m -run '^TestPlatform' ./tools/dist $(ARGS)
