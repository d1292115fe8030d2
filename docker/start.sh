#!/bin/sh
# Run `smilecraft` on the best of the precompiled kernels that this CPU can execute.
set -eu
home=$(dirname "$0")

# What x86-64-v3 adds to the first x86-64, by Linux's names.
target=x86-64-v3
for feature in cx16 lahf_lm popcnt pni sse4_1 sse4_2 ssse3 avx avx2 bmi1 bmi2 f16c fma abm movbe xsave; do
    grep -qw "$feature" /proc/cpuinfo || target=generic
done

export NUMBA_CACHE_DIR="${NUMBA_CACHE_DIR:-$home/cache}"
export NUMBA_CPU_NAME="${NUMBA_CPU_NAME:-$target}" NUMBA_CPU_FEATURES="${NUMBA_CPU_FEATURES:-}"
# Left to itself, polars takes its slower runtime wherever that is installed.
[ "$NUMBA_CPU_NAME" = generic ] || export POLARS_PREFER_PKG="${POLARS_PREFER_PKG:-32}"
exec "$home/bin/smilecraft" "$@"
