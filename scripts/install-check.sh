#!/usr/bin/env bash
# Installs the last commit as a user would, from a git URL and from the packaged crates. With each,
# it makes a project outside the checkout, sees a request commit, and times a rebuild.
#
# INSTALL_FLAGS=--debug is quicker, but then the times mean little.
set -euo pipefail
cd "$(dirname "$0")/.."
repository=$PWD
read -ra flags <<<"${INSTALL_FLAGS:-}"
work=$(mktemp -d)
server=
trap '[[ -z $server ]] || kill "$server"; wait; rm -rf "$work"' EXIT

await() {
  for _ in {1..6000}; do
    "$@" && return
    kill -0 "$server" || break
    sleep 0.1
  done
  cat "$work/log" >&2
  echo "gave up waiting for: $*" >&2
  exit 1
}

status_of_note() {
  curl -s -o /dev/null -w '%{http_code}' "$url/notes" -H 'content-type: application/json' -d "{\"text\": \"$1\"}"
}

answers() { [[ $(status_of_note "$EPOCHREALTIME") == "$1" ]]; }

try() {
  local name=$1 saved
  shift
  cargo install --locked --root "$work/$name" --target-dir "$repository/target" "${flags[@]}" "$@"
  export TXHOST=$work/$name/bin/txhost CARGO_TARGET_DIR=$work/target
  "$TXHOST" new "$work/$name/notes"
  cd "$work/$name/notes"
  "$TXHOST" dev --temporary --listen 127.0.0.1:0 >"$work/log" 2>&1 &
  server=$!
  await grep -q '^listening on' "$work/log"
  url=$(sed -n 's/^listening on //p' "$work/log")
  [[ $(status_of_note hello) == 201 && $(status_of_note hello) == 409 ]]
  [[ $(curl -s "$url/notes") == '[{"id":1,"text":"hello"}]' ]]

  sed -i s/CREATED/ACCEPTED/ src/lib.rs
  saved=${EPOCHREALTIME/[.,]/}
  await answers 202
  echo "$name: from saving a handler to its new response, $(((${EPOCHREALTIME/[.,]/} - saved) / 1000)) ms"
  kill "$server"
  wait "$server"
  server=

  sed -i s/ACCEPTED/CREATED/ src/lib.rs
  cargo test --quiet
  unset CARGO_TARGET_DIR
  cd "$repository"
}

try git --git "file://$repository" txhost

# The host is verified by installing it.
cargo package --locked -p txhost-sdk-macros -p txhost-sdk
cargo package --locked -p txhost-pg -p txhost-session -p txhost-store -p txhost --no-verify
unpack() {
  mkdir -p "$work/crates/$1"
  tar -xzf "target/package/$1"-[0-9]*.crate -C "$work/crates/$1" --strip-components 1
}
unpack txhost
# No registry has the inner crates, so their packages stand in for it.
patches=()
for crate in txhost-pg txhost-session txhost-store; do
  unpack "$crate"
  patches+=(--config "patch.crates-io.$crate.path='$work/crates/$crate'")
done
cargo update --workspace --manifest-path "$work/crates/txhost/Cargo.toml" "${patches[@]}"
try package --path "$work/crates/txhost" "${patches[@]}"
echo "both installs work"
