#!/usr/bin/env bash
# Installs each named tool that is missing. Without the rights to, it prints the command to run.
set -euo pipefail

has_postgres() {
  local folder
  for folder in "${TXHOST_PG_BIN:-}" "$(pg_config --bindir 2>/dev/null)" /usr/lib/postgresql/*/bin \
    /usr/pgsql-*/bin /opt/homebrew/opt/postgresql@*/bin /usr/local/opt/postgresql@*/bin /usr/local/pgsql/bin; do
    [[ -x $folder/initdb ]] && return
  done
  command -v initdb >/dev/null
}

packages=()
for tool in "$@"; do
  case $tool in
    postgres) has_postgres || packages+=(postgresql) ;;
    locales) [[ -f /usr/share/i18n/locales/de_DE ]] || packages+=(locales) ;;
    promtool) command -v promtool >/dev/null || packages+=(prometheus) ;;
    llvm-profdata-*) command -v "$tool" >/dev/null || packages+=("llvm-${tool##*-}") ;;
    venv) python3 -c 'import ensurepip' 2>/dev/null || packages+=(python3-venv) ;;
    *) PATH=$PATH:/usr/sbin command -v "$tool" >/dev/null || packages+=("$tool") ;;
  esac
done
((${#packages[@]})) || exit 0

if command -v apt-get >/dev/null; then
  install="apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends ${packages[*]}"
elif command -v dnf >/dev/null; then
  packages=("${packages[@]/#locales/glibc-locale-source}")
  install="dnf install -y ${packages[*]/%postgresql/postgresql-server}"
elif command -v brew >/dev/null; then
  exec brew install "${packages[@]}"
else
  echo "Install these with your package manager, then run this again: ${packages[*]}" >&2
  exit 1
fi

if ((EUID == 0)); then
  sh -c "$install"
elif sudo -n true 2>/dev/null; then
  sudo sh -c "$install"
else
  printf 'Missing: %s. Run this, then try again:\n  sudo sh -c "%s"\n' "${packages[*]}" "$install" >&2
  exit 1
fi
