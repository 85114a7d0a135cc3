#!/bin/sh
# `edgewatt` of this release, in its site's folder and on its solvers. With no arguments, it runs the site.
set -eu
release=$(dirname "$(readlink -f "$0")")
export EDGEWATT_SOLVERS="$release/solvers" EDGEWATT_BACKEND=kernel PYTHONSAFEPATH=1
cd "$release/site"
[ $# -gt 0 ] || set -- run site.yaml@OPTIONS@
exec "$release/venv/bin/python" -I -m edge "$@"
