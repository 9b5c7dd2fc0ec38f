#!/usr/bin/env bash
# Lints the repository's Python and JavaScript. The tools are installed under target/lint.
set -euo pipefail
cd "$(dirname "$0")/.."

tools=$PWD/target/lint
python_tools=(componentize-py==0.25.1 mypy==2.5.0 ruff==0.17.8
  fastapi==0.168.4 httpx==0.29.0 pyjwt==2.15.1 pytest==9.2.0 sqlalchemy==2.1.10)
node_tools=(@eslint/js@10.0.1 @types/node@20.19.9 eslint@10.17.0 globals@17.15.0 typescript@5.9.3
  buffer@6.0.3 drizzle-orm@0.45.4 hono@4.13.28 kysely@0.28.21)

wanted="$tools ${python_tools[*]} ${node_tools[*]}"
if [[ ! -f $tools/installed || $(<"$tools/installed") != "$wanted" ]]; then
  rm -rf "$tools"
  python3 -m venv "$tools/venv"
  "$tools/venv/bin/python" -m pip install --quiet --disable-pip-version-check "${python_tools[@]}"
  npm install --prefix "$tools" --ignore-scripts --no-audit --no-fund --loglevel=error "${node_tools[@]}"
  echo "$wanted" >"$tools/installed"
fi
PATH=$tools/venv/bin:$tools/node_modules/.bin:$PATH

ruff check
ruff format --check

rm -rf "$tools/bindings"
componentize-py --quiet -d wit -w preloaded-service bindings "$tools/bindings"
# One run for each project, because every project has a module named `app`.
mypy guest-sdk/python/*.py guest-sdk/python/txhost{,_build}
for project in examples/{orders-python,accounts-fastapi} host/templates/{python,fastapi} tests/sdks/python; do
  mypy "$project"/*.py
done

eslint --max-warnings 0
tsc --project tsconfig.json

scripts/js-types.sh "$tools/types"
diff -r "$tools/types" guest-sdk/js/types || {
  echo "The SDK's declarations are out of date. Run scripts/js-types.sh guest-sdk/js/types" >&2
  exit 1
}
