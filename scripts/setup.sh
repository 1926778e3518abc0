#!/usr/bin/env bash
# Make .venv and install the project into it, with the extras named in $1.
# Does nothing when pyproject.toml has not changed since the last time.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
extras=${1:-all}
stamp="$root/.venv/installed-$extras.toml"

cmp -s "$root/pyproject.toml" "$stamp" && exit 0
python=${PYTHON:-python3}
if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
  echo "convhawkes needs Python 3.11 or newer. Point PYTHON at one." >&2
  exit 1
fi
echo "Installing into $root/.venv; the first time takes a few minutes." >&2
[ -x "$root/.venv/bin/pip" ] || "$python" -m venv "$root/.venv"
"$root/.venv/bin/pip" install --quiet --editable "${root}[$extras]"
cp "$root/pyproject.toml" "$stamp"
