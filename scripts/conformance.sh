#!/usr/bin/env bash
# Runs projects' own tests in real guests, with the txhost that TXHOST names. Each argument is a part:
#   frameworks  the templates, and the apps on FastAPI, Flask, SQLAlchemy, Hono, Drizzle and Kysely
#   suites      SQLAlchemy's and the DB-API's own suites
set -euo pipefail
cd "$(dirname "$0")/.."
export PYTHONDONTWRITEBYTECODE=1
: "${TXHOST:?must name a txhost}" "${1:?must name a part: frameworks or suites}"

scripts/install.sh venv npm
venv=$PWD/target/conformance
python3 -m venv "$venv"
"$venv/bin/pip" install --quiet --disable-pip-version-check pytest==9.2.0
PATH=$venv/bin:$PATH

made=$(mktemp -d)
trap 'rm -rf "$made"' EXIT

# Runs a command in a project's folder.
within() {
  local started=$SECONDS
  echo "== ${1#"$made"/}: ${*:2}"
  (cd "$1" && "${@:2}")
  echo "== took $((SECONDS - started)) s"
}

pytest=(pytest -q -p no:cacheprovider)

frameworks() {
  "$TXHOST" new "$made/plain" --lang python
  "$TXHOST" new "$made/fastapi" --lang python --template fastapi
  for project in "$made"/{plain,fastapi} examples/accounts-fastapi tests/frameworks; do
    within "$project" "${pytest[@]}"
  done

  "$TXHOST" new "$made/js" --lang js
  "$TXHOST" new "$made/ts" --lang ts
  within "$made/js" npm test
  within "$made/ts" npm test
  within "$made/ts" npm run check
  within tests/web npm install --no-audit --no-fund
  within tests/web npx vitest run tests
}

for part in "$@"; do
  case $part in
    frameworks) frameworks ;;
    # These tests print each suite's counts.
    suites) within tests/conformance "${pytest[@]}" -rP --show-capture=stdout ;;
    *) echo "There is no part named $part" >&2 && exit 2 ;;
  esac
done
