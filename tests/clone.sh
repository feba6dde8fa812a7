#!/usr/bin/env bash
# `make run` as a newcomer meets it: in a fresh clone of the last commit, under a path with a space and an accent.
set -euo pipefail
cd "$(dirname "$0")/.."
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
clone="$folder/My Projects/catpipe été"
git clone --quiet . "$clone"
make -C "$clone" run
grep --quiet "60 of 60" "$clone/results/report.html"
