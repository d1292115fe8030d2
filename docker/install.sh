#!/bin/sh
# The image's two install steps, run from the top of the source: install.sh dependencies|service FOLDER
set -eu
step=$1 home=$2
install() { "$home/bin/python" -m pip install --quiet --disable-pip-version-check --no-cache-dir --no-deps "$@"; }

case $step in
dependencies)
    python3 -m venv "$home"
    install --requirement requirements/runtime.txt
    # polars' usual runtime needs AVX2. start.sh picks this one where that is missing.
    if [ "$(uname -m)" = x86_64 ]; then
        install "polars-runtime-compat==$(sed -n 's/^polars==\([0-9.]*\).*/\1/p' requirements/runtime.txt)"
    fi
    ;;
service)
    install .
    cp docker/start.sh "$home/start.sh"
    # Compile for each kind of CPU that start.sh may find, never for this machine's own.
    targets=generic
    [ "$(uname -m)" != x86_64 ] || targets="x86-64-v3 generic"
    for target in $targets; do
        NUMBA_CACHE_DIR="$home/cache" NUMBA_CPU_NAME=$target NUMBA_CPU_FEATURES="" \
            "$home/bin/python" -P -c "from smilecraft.operations.warm_up import warm_up; warm_up()"
    done
    ;;
*)
    echo "The step is dependencies or service." >&2
    exit 2
    ;;
esac
