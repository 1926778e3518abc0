#!/usr/bin/env bash
# Set up if need be, then pytest with the same arguments.
set -euo pipefail
cd "$(dirname "$0")/.."

scripts/setup.sh dev
exec .venv/bin/pytest --numprocesses auto --maxprocesses 4 --dist loadfile "$@"
