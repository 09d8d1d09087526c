# Included by the Makefile, which sets VERSION. See docs/deploy.md.

PREFIX ?= /usr/local
# The system/architecture pairs for "make dist". Empty means all.
PLATFORMS ?=
DIST ?= dist
# With the settings of the binaries, so that it shares their build cache.
PACKAGER := CGO_ENABLED=0 go run -trimpath ./tools/dist

.PHONY: install dist

install: ## Install the binaries, completions and systemd units under PREFIX
	$(PACKAGER) install -version "$(VERSION)" -prefix "$(PREFIX)" -destdir "$(DESTDIR)"

dist: ## Write static archives and their checksums to dist/
	$(PACKAGER) archives -version "$(VERSION)" -out "$(DIST)" $(PLATFORMS)
