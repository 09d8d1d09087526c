# Included by the Makefile, which sets VERSION. See docs/deploy.md.

PREFIX ?= /usr/local
# The system/architecture pairs for "make dist". Empty means all.
PLATFORMS ?=
DIST ?= dist

.PHONY: install dist

install: ## Install the binaries, completions and systemd units under PREFIX
	go run ./internal/dist install -version "$(VERSION)" -prefix "$(PREFIX)" -destdir "$(DESTDIR)"

dist: ## Write static archives and their checksums to dist/
	go run ./internal/dist archives -version "$(VERSION)" -out "$(DIST)" $(PLATFORMS)
