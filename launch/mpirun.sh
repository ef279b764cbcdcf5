#!/bin/sh
# Runs mrip under MPI. Rank 0 analyses, so N replications take N + 1 ranks.
#
#     launch/mpirun.sh 64 run clinic.py:model --precision 0.01
#     HOSTFILE=hosts launch/mpirun.sh 64 run clinic.py:model
#
# Every host needs mrip and the model at the same paths. MPIRUN names another launcher.
set -eu
[ $# -ge 2 ] || { echo "usage: [HOSTFILE=FILE] $0 REPLICATIONS run MODEL [OPTIONS]" >&2; exit 2; }
ranks=$(($1 + 1))
shift
launcher=${MPIRUN:-mpirun}

set -- -n "$ranks" "$(command -v mrip)" "$@"
# MPICH and Open MPI both read -machinefile.
[ -z "${HOSTFILE:-}" ] || set -- -machinefile "$HOSTFILE" "$@"
# Rank 0 mostly sleeps and needs no core of its own, but Open MPI must be told so.
case $("$launcher" --version 2>&1) in
*"Open MPI"* | *OpenRTE*) set -- --oversubscribe "$@" ;;
esac
exec "$launcher" "$@"
