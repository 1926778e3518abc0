#!/usr/bin/env bash
# Set up if need be, then `convhawkes train` with the same arguments.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)

"$root/scripts/setup.sh" all
exec "$root/.venv/bin/convhawkes" train "$@"
