#!/bin/sh
# Renews constraints.txt with the newest versions that suit every system and Python. Needs uv (pip install uv).
set -eu
cd "$(dirname "$0")/.."
pins=$(uv pip compile pyproject.toml --quiet --universal --python-version 3.11 --fork-strategy fewest \
    --only-binary :all: --no-annotate --no-header)
{
    echo "# Every package that echodrive needs at run time, on any system. Renew with: sh deploy/pin.sh"
    echo "# No line has a marker: pip would judge it by the PC that downloads, and leave out what only Windows needs."
    echo "$pins" | sed 's/ *;.*//'
} >deploy/constraints.txt
