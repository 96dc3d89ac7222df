# `make help` lists the targets.

PREFIX ?= /usr/local
# mount(8) looks for its helpers in /sbin only.
HELPERDIR ?= $(if $(filter /usr /usr/local,$(PREFIX)),/sbin,$(PREFIX)/sbin)
VERSION ?= $(shell packaging/version.sh)
FUZZTIME ?= 30s

export CGO_ENABLED := 0

SOURCES := go.mod go.sum $(shell find cmd discovery fs store sync -type f ! -name '*_test.go' ! -path '*/testdata/*')
LINTER_VERSION := v2.15.0
LINTER ?= bin/tools/$(LINTER_VERSION)/golangci-lint

# Two packages of two scenarios each keep two cores busy without starving any daemon.
TEST := go test -p 2 -parallel 2
NEED := packaging/need.sh
LAB_PACKAGES := fuse3 iproute2 nftables e2fsprogs attr procps
TEST_PACKAGES := $(LAB_PACKAGES) git curl rsync sqlite3 vim-tiny emacs-nox libglib2.0-bin inotify-tools dosfstools chromium
DESKTOP_PACKAGES := libreoffice-writer thunar xvfb xauth xdotool dbus-x11 x11-apps netpbm gvfs
BENCH_PACKAGES := syncthing gocryptfs rclone aria2
BOOT_PACKAGES := qemu-system-x86 debootstrap

.PHONY: build run demo install uninstall deb test lint race soak fuzz bench bench-growth bench-code
.PHONY: test-desktop test-install test-boot lab clean help

build: bin/longdrawer ## Build bin/longdrawer

bin/longdrawer: $(SOURCES)
	go build -ldflags '-X main.version=$(VERSION)' -o $@ ./cmd/longdrawer
	@touch $@

run: bin/longdrawer ## Install what is missing, build, and mount ~/longdrawer
	@$(NEED) fuse3
	bin/longdrawer mount
	@command -v longdrawer >/dev/null || echo 'To have the command everywhere: sudo make install'

demo: bin/longdrawer ## Run two paired machines on this computer, over loopback
	@$(NEED) fuse3
	@integration/demo.sh bin/longdrawer

install: bin/longdrawer ## Install under PREFIX, staged in DESTDIR
	packaging/install.sh bin/longdrawer '$(DESTDIR)' '$(PREFIX)' '$(HELPERDIR)'

uninstall: ## Remove what install put there
	cd '$(DESTDIR)$(PREFIX)' && rm -f bin/longdrawer lib/systemd/user/longdrawer.service \
		share/man/man1/longdrawer*.1 share/man/man8/mount*.longdrawer.8 share/bash-completion/completions/longdrawer \
		share/zsh/site-functions/_longdrawer share/fish/vendor_completions.d/longdrawer.fish
	cd '$(DESTDIR)$(HELPERDIR)' && rm -f mount.longdrawer mount.fuse.longdrawer

deb: bin/longdrawer ## Build a Debian package in dist/
	packaging/deb.sh bin/longdrawer dist '$(VERSION)'

# Scenarios with loop disks or several users need real root, and never prompt for it.
lab:
	@$(NEED) $(LAB_PACKAGES)
	@[ "$$(id -u)" = 0 ] || sudo -n true 2>/dev/null || sudo -v || echo 'Without sudo, the scenarios that need root will fail.'

test: lab ## Run the unit tests and the scenarios
	@$(NEED) $(TEST_PACKAGES)
	$(TEST) ./...

lint: $(LINTER) ## Lint all code, whatever its build tag
	$(LINTER) run --allow-serial-runners ./...

$(LINTER):
	GOBIN='$(abspath $(@D))' go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINTER_VERSION)

race: lab ## Run the tests, and their daemons, under the race detector
	@$(NEED) $(TEST_PACKAGES) gcc libc6-dev
	CGO_ENABLED=1 LAB_RACE=1 $(TEST) -race -timeout 1h ./...

soak: lab ## Run the long forms: kills, power cuts, random histories
	@$(NEED) $(TEST_PACKAGES)
	$(TEST) -tags soak -count 1 -timeout 0 -v -run '^TestSoak$(ONLY)' ./...

fuzz: ## Fuzz each parser for FUZZTIME
	@grep -rHo --include '*_test.go' '^func Fuzz[A-Za-z0-9_]*' . | while IFS=': ' read -r file _ name; do \
		echo "$$name in $${file%/*}"; go test -run '^$$' -fuzz "^$$name$$" -fuzztime $(FUZZTIME) "$${file%/*}" || exit; \
	done

bench: lab ## Measure Longdrawer beside its peers; ONLY=REGEXP picks rows
	@$(NEED) $(BENCH_PACKAGES)
	go test -C integration/bench -tags bench -timeout 0 -run '^TestBench.*($(ONLY))'

bench-growth: lab ## Measure at a million files and 10 GiB; ONLY=REGEXP picks rows
	go test -C integration/bench -tags bench -timeout 0 -run '^TestGrowth.*($(ONLY))'

bench-code: ## Run the packages' own benchmarks
	go test -p 1 -timeout 0 -run '^$$' -bench '$(or $(ONLY),.)' ./...

test-desktop: lab ## Try LibreOffice and a file manager on the mount
	@$(NEED) $(TEST_PACKAGES) $(DESKTOP_PACKAGES)
	$(TEST) -tags desktop -count 1 -timeout 1h -run '^TestDesktop' ./integration/...

test-install: lab ## Install from the package and from a clone, then sync
	@$(NEED) git man-db
	$(TEST) -tags install -count 1 -timeout 1h ./integration/packaging

test-boot: lab ## Boot Debian in qemu, and mount by fstab, systemd and autofs
	@$(NEED) $(BOOT_PACKAGES)
	$(TEST) -tags boot -count 1 -timeout 1h -v ./integration/packaging

clean: ## Remove what was built
	rm -rf bin dist

help: ## List the targets
	@awk -F ':.*## ' 'NF == 2 && /^[a-z]/ { printf "%-14s %s\n", $$1, $$2 }' Makefile
