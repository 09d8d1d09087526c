# Included by the Makefile, which sets VERSION and XTERM. See docs/deploy.md.

PREFIX ?= /usr/local
# The system/architecture pairs for "make dist". Empty means all.
PLATFORMS ?=
DIST ?= dist
# With the settings of the binaries, so that it shares their build cache.
PACKAGER := CGO_ENABLED=0 go run -trimpath ./tools/dist

.PHONY: install dist

install: $(XTERM) ## Install the binaries, completions and systemd units under PREFIX
	$(PACKAGER) install -version "$(VERSION)" -prefix "$(PREFIX)" -destdir "$(DESTDIR)"

dist: $(XTERM) ## Write static archives and their checksums to dist/
	$(PACKAGER) archives -version "$(VERSION)" -out "$(DIST)" $(PLATFORMS)
