.PHONY: run test build lint setup frameworks conformance bench torture model fuzz semver dist install-check

GUEST_CARGO = $(shell scripts/guest-toolchain.sh)
GUESTS = script orders bench bare
# With the tests' package in every release build, all of them share one set of dependencies.
RELEASE = --release --locked -p txhost -p txhost-tests

run: setup
	cargo build $(RELEASE) --bin txhost
	target/release/txhost dev examples/orders

# Most tests wait for servers, so they can outnumber the cores.
test: setup
	scripts/install.sh curl openssl pgbouncer promtool chromium venv npm locales
	RUST_TEST_THREADS=$${RUST_TEST_THREADS:-4} cargo test --workspace --locked

build:
	cargo build $(RELEASE) --bin txhost
	mkdir -p target/dist
	install target/release/txhost target/dist/
	set -e; for guest in $(GUESTS); do \
		"$(GUEST_CARGO)" build --release --locked --target wasm32-wasip2 --target-dir target/guests -p $$guest; \
		cp target/guests/wasm32-wasip2/release/$$guest.wasm target/dist/; \
	done

lint:
	scripts/install.sh shellcheck venv npm
	cargo fmt --all --check
	rustfmt --check --edition 2024 host/templates/rust/src/*.rs host/templates/rust/tests/*.rs
	cargo clippy --workspace --all-targets --locked -- -D warnings
	tree=$$(cargo tree --locked -p txhost-pg -p txhost-session -p txhost-store --prefix none) && \
		! echo "$$tree" | grep -E '^(wasmtime|hyper)'
	shellcheck scripts/*.sh .ci/run
	scripts/lint-guests.sh

setup:
	scripts/install.sh postgres
	scripts/guest-toolchain.sh >/dev/null

# The templates and frameworks, in real guests. The first run compiles pydantic-core.
# Cargo gets the flags of `test`, so that after `make test` it has nothing to build.
frameworks: setup
	cargo test --workspace --locked --no-run
	TXHOST=$(CURDIR)/target/debug/txhost-under-test scripts/conformance.sh frameworks

# The same on a release build, and then other people's long suites.
conformance: setup build
	TXHOST=$(CURDIR)/target/dist/txhost scripts/conformance.sh frameworks suites

# PARTS chooses among the parts in docs/performance.md.
bench: dist
	scripts/install.sh wrk venv npm
	python3 -m venv target/bench/venv
	target/bench/venv/bin/pip install --quiet --disable-pip-version-check -r tests/bench/requirements.txt
	cargo build --locked --profile optimised -p baseline
	cargo build $(RELEASE) --bin measure
	ulimit -n "$$(ulimit -Hn)"; target/release/measure $(PARTS)

TRANSFERS = 100000
FAULTS = 200
SEED = 1
torture: setup build model
	cargo build $(RELEASE) --bin torture
	target/release/torture target/dist/txhost $(TRANSFERS) $(FAULTS) $(SEED)

# With SHOWN, it goes on after a failure and shows that many for each world.
SCRIPTS = 100000
model: setup build
	scripts/install.sh pgbouncer
	cargo build $(RELEASE) --bin model
	target/release/model target/dist/txhost $(SCRIPTS) $(SEED) $(SHOWN)

ROUNDS = 2000000
fuzz:
	TXHOST_FUZZ_ROUNDS=$(ROUNDS) cargo test --workspace --locked --lib fuzz

semver:
	scripts/semver-check.sh

dist: setup build
	scripts/install.sh npm pgbouncer
	cargo build $(RELEASE) --bin train
	scripts/pgo.sh
	scripts/dist.sh

install-check: setup
	scripts/install-check.sh
