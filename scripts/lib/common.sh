# Sourced by setup, run, test and docs: where things are, and how to speak to the user.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd -P)
venv=${RESONATOR_VENV:-$root/.venv}
[[ $venv == /* ]] || venv=$PWD/$venv

say() { echo "${0##*/}: $*" >&2; }

fail() {
    say "$@"
    exit 2
}

# The comment at the top of the running script.
usage() { sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0"; }

# Set the environment up if need be, and put its programs first on PATH.
enter_venv() {
    "$root/scripts/setup" --venv "$venv" </dev/null
    export PATH=$venv/bin:$PATH
}
