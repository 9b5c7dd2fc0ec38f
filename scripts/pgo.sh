#!/usr/bin/env bash
# Builds txhost with profile-guided optimisation, and leaves it in target/dist. The first build
# records a profile while tests/train runs it, and the second is optimised for that profile.
set -euo pipefail

# A request's path. The wasm compiler and the hashing of a login's password are left out, as their
# counts would drown out the rest.
crates=(txhost txhost-pg txhost-session tokio tokio-util mio hyper hyper-util http httparse
  prometheus-client tracing-subscriber wasmtime wasmtime-wasi)

# Cargo calls this script in place of rustc, as it has no stable way to give a crate its own flags.
if [[ -n ${TXHOST_PGO_FLAG:-} ]]; then
  [[ " ${crates[*]} " == *" ${CARGO_PKG_NAME:-none} "* ]] && exec "$@" "$TXHOST_PGO_FLAG"
  exec "$@"
fi

cd "$(dirname "$0")/.."
folder=$PWD/target/pgo
options=(--locked --profile optimised --target-dir "$folder")

# A profile's format changes with LLVM, so the tool must be of rustc's own release.
profdata=$(rustc --print target-libdir)/../bin/llvm-profdata
if [[ ! -x $profdata ]]; then
  profdata=llvm-profdata-$(rustc -vV | sed -n 's/^LLVM version: \([0-9]*\).*/\1/p')
  scripts/install.sh "$profdata" || {
    echo "Or run: rustup component add llvm-tools" >&2
    exit 1
  }
fi

build() {
  # Cargo does not see the flag, and so would not rebuild for it.
  cargo clean --quiet "${options[@]}" "${crates[@]/#/--package=}"
  TXHOST_PGO_FLAG=$1 RUSTC_WRAPPER=$PWD/scripts/pgo.sh \
    cargo build "${options[@]}" -p txhost -p txhost-tests --bin txhost
}

rm -rf "$folder/profiles"
build "-Cprofile-generate=$folder/profiles"
LLVM_PROFILE_FILE=$folder/profiles/%m.profraw target/release/train "$folder/optimised/txhost"
"$profdata" merge --output "$folder/txhost.profdata" "$folder/profiles"
build "-Cprofile-use=$folder/txhost.profdata"
install "$folder/optimised/txhost" target/dist/
