#!/usr/bin/env bash
# Writes the JavaScript SDK's type declarations, from its JSDoc, to a folder. Run `make lint` first.
set -euo pipefail
cd "$(dirname "$0")/.."

rm -rf "$1"
target/lint/node_modules/.bin/tsc --project scripts/js-types.json --outDir "$1"
# Nothing that an app imports leads to these.
rm -r "$1"/src/{pg,web} "$1"/src/{calls,decode,encode,packed}.d.ts
sed '/^}/q' guest-sdk/js/src/host.d.ts >"$1/src/host.d.ts"
sed -i '1i /// <reference path="host.d.ts" />' "$1/src/session.d.ts"
