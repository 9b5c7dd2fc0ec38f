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
cargo package --locked -p txhost --no-verify
tar -xzf target/package/txhost-[0-9]*.crate -C "$work"
try package --path "$work"/txhost-[0-9]*/
echo "both installs work"
