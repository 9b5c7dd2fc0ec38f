#!/usr/bin/env bash
# Packs target/dist/txhost, with its manual, WIT and completions, into a release archive.
set -euo pipefail
cd "$(dirname "$0")/.."

version=$(target/dist/txhost --version)
name=txhost-${version##* }-$(rustc --print host-tuple)
folder=target/dist/$name
rm -rf "$folder"
mkdir -p "$folder/completions"
cp -R target/dist/txhost README.md LICENSE-* docs wit "$folder"
for shell in bash fish zsh; do
  target/dist/txhost completions "$shell" >"$folder/completions/txhost.$shell"
done
cd target/dist
tar -czf "$name.tar.gz" "$name"
rm -r "$name"
sha256sum "$name.tar.gz" >"$name.tar.gz.sha256"
echo "target/dist/$name.tar.gz"
