#!/usr/bin/env bash
# Compares the public API of the txhost library with a release's, by cargo-semver-checks.
#
# That tool does not follow a re-export into another crate. So it is given a copy of the host in
# which the inner crates are modules.
set -euo pipefail
cd "$(dirname "$0")/.."

release=${1:-3c9e242}
work=$PWD/target/semver
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$PWD/target}
PATH=$work/tool/bin:$PATH
command -v cargo-semver-checks >/dev/null ||
  cargo install --locked --debug --root "$work/tool" cargo-semver-checks

rm -rf "$work"/{old,new}
mkdir -p "$work"/{old,new}
git archive "$release" | tar -xm -C "$work/old"
git ls-files -z | tar -c --null -T - | tar -xm -C "$work/new"

host=$work/new/host
for crate in pg session store; do
  mv "$host/$crate/src" "$host/src/txhost_$crate"
  mv "$host/src/txhost_$crate"/{lib,mod}.rs
  mkdir "$host/$crate/src" && touch "$host/$crate/src/lib.rs"
  find "$host/src/txhost_$crate" -name '*.rs' -exec sed -i -E "s/\bcrate::/txhost_$crate::/g" {} +
  echo "mod txhost_$crate;" >>"$host/src/lib.rs"
done
find "$host/src" -name '*.rs' -exec sed -i -E 's/\btxhost_(pg|session|store)::/crate::&/g' {} +
# The modules need their crates' dependencies. Where two crates name one, the first entry counts.
dependencies=$(sed -sn '/^\[dependencies/,/^$/{/^[a-z]/p}' "$host"/{.,pg,session,store}/Cargo.toml |
  awk -F '[ .]' '!/^txhost/ && !named[$1]++')
sed -i '/^\[dependencies/,$d' "$host/Cargo.toml"
printf '[dependencies]\n%s\n' "$dependencies" >>"$host/Cargo.toml"
# Test tooling is hidden from the docs, but its paths must work too.
sed -i -z 's/#\[doc(hidden)\]\npub mod postgres/pub mod postgres/' "$host/src/lib.rs"

for side in old new; do
  # rustdoc's JSON is unstable, and this is how the tool itself asks for it.
  RUSTC_BOOTSTRAP=txhost cargo rustdoc --manifest-path "$work/$side/Cargo.toml" -p txhost --lib -- \
    -Z unstable-options --output-format json --document-private-items --document-hidden-items \
    --cap-lints allow
  mv "$CARGO_TARGET_DIR/doc/txhost.json" "$work/$side.json"
done
cargo semver-checks --release-type patch --baseline-rustdoc "$work/old.json" --current-rustdoc "$work/new.json"
