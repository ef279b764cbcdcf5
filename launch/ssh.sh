#!/bin/bash
# Serves a run from this host, with workers on all cores of the hosts in a file (one per line).
#
#     launch/ssh.sh hosts clinic.py:model --precision 0.01
#
# The hosts need mrip at the same path, and the model under the same working directory. The key
# goes to them over ssh. ADDRESS is how they reach this host; SSH may add options.
set -eu
[ $# -ge 2 ] || { echo "usage: $0 HOSTFILE MODEL [OPTIONS]" >&2; exit 2; }
hosts=$1 model=$2
shift 2
address=${ADDRESS:-$(hostname)} port=${PORT:-5555}
private=$(mktemp -d)
trap 'rm -rf "$private"' EXIT

worker=$(printf 'cd %q && %q worker %q --connect %q --key /dev/stdin --wait 60' \
    "$PWD" "$(command -v mrip)" "$model" "tcp://$address:$port")
while read -r host _ || [ -n "$host" ]; do
    case $host in "" | "#"*) continue ;; esac
    (
        until [ -e "$private/key" ]; do [ -d "$private" ] || exit; sleep 0.2; done
        exec ${SSH:-ssh} -o BatchMode=yes -- "$host" "$worker" <"$private/key" >&2
    ) &
done <"$hosts"

mrip serve "$model" --bind "tcp://${BIND:-0.0.0.0}:$port" --key "$private/key" "$@"
