.PHONY: run test build lint setup

GUEST_CARGO = $(shell scripts/guest-toolchain.sh)
GUESTS = script orders bench

run: setup
	cargo run --release --locked -p txhost -- dev examples/orders

test: setup
	scripts/install.sh openssl pgbouncer
	cargo test --workspace --locked

build:
	cargo build --release --locked -p txhost
	mkdir -p target/dist
	install target/release/txhost target/dist/
	set -e; for guest in $(GUESTS); do \
		"$(GUEST_CARGO)" build --release --locked --target wasm32-wasip2 --target-dir target/guests -p $$guest; \
		cp target/guests/wasm32-wasip2/release/$$guest.wasm target/dist/; \
	done

lint:
	scripts/install.sh shellcheck
	cargo fmt --all --check
	cargo clippy --workspace --all-targets --locked -- -D warnings
	shellcheck scripts/*.sh .ci/run

setup:
	scripts/install.sh postgres
	scripts/guest-toolchain.sh >/dev/null
