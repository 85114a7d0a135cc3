#!/bin/sh
# Installs this bundle beside the running release, proves it, and only then switches over.
set -eu
umask 022

FORMAT=@FORMAT@
USAGE='usage: sh install.sh [--keep-site | --replace-site] [--root DIR]
       sh install.sh --rollback [--restore-state] [--root DIR]

  --keep-site       keep the site file that is installed
  --replace-site    replace it, although it was changed on this gateway
  --rollback        go back to the release before the present one
  --restore-state   and to the state as that release left it
  --root DIR        install beneath DIR, and leave users and systemd alone
  PYTHON            Python 3.11 or later, with pip (default: python3)
  SYSTEMCTL         the command that starts and stops the service'

fail() {
    printf 'install.sh: %s\n' "$1" >&2
    exit "${2:-1}"
}

root='' rollback='' restore='' site=''
while [ $# -gt 0 ]; do
    case $1 in
    --keep-site | --replace-site) site=$1 ;;
    --rollback) rollback=yes ;;
    --restore-state) restore=yes ;;
    --root)
        [ -n "${2:-}" ] || fail '--root has no value. Name a folder.' 2
        mkdir -p -- "$2" && root=$(readlink -f -- "$2") || fail "--root: $2 cannot be made. Name another." 2
        shift
        ;;
    -h | --help) printf '%s\n' "$USAGE" && exit 0 ;;
    *) fail "$1 is not an option. See --help." 2 ;;
    esac
    shift
done
[ -z "$restore" ] || [ -n "$rollback" ] || fail '--restore-state goes with --rollback. Add that.' 2
[ -n "$root" ] || [ "$(id -u)" = 0 ] || fail 'it must run as root. Use sudo, or --root DIR.' 2

bundle=$(dirname "$(readlink -f -- "$0")")
home=$root/opt/edgewatt
state=$root/var/lib/edgewatt
unit=$root/etc/systemd/system/edgewatt.service
python=${PYTHON:-python3}
if [ -n "$root" ]; then
    systemctl=${SYSTEMCTL:-:}
else
    systemctl=${SYSTEMCTL:-systemctl}
    [ -d /run/systemd/system ] || fail 'systemd is not running. Use --root DIR, and start it yourself.' 2
fi

# A rename, so that a power cut leaves the old link or the new one.
point() {
    ln -sfn "$2" "$home/.link" && mv -T "$home/.link" "$home/$1"
}

# The service must be stopped. The copy appears whole or not at all.
save_state() {
    [ -d "$state" ] || return 0
    rm -rf "$1.new" && cp -a "$state/." "$1.new" && sync -f "$1.new" && rm -rf "$1" && mv -T "$1.new" "$1"
}

# The folder itself stays, for it may be a mount point or a link.
restore_state() {
    [ -d "$1" ] || return 0
    mkdir -p "$state" && find "$state/" -mindepth 1 -delete && cp -a "$1/." "$state/"
}

stop_service() {
    [ ! -e "$unit" ] || "$systemctl" stop edgewatt.service
}

start_release() {
    point current "$1" &&
        cp "$home/$1/edgewatt.service" "$unit.new" && mv "$unit.new" "$unit" && sync -f "$home" "$unit" &&
        "$systemctl" daemon-reload && "$systemctl" enable --quiet edgewatt.service &&
        "$systemctl" start edgewatt.service
}

# Runs release $1 in place of the present one, on the state in $2 if that is given. Undoes it all on failure.
switch_to() {
    stop_service || fail 'the service does not stop. See: systemctl status edgewatt'
    if [ -n "$present" ] && ! save_state "$home/$present/state"; then
        "$systemctl" start edgewatt.service || true
        fail "$state cannot be copied, so the present release stays. Free some space."
    fi
    if restore_state "$2" && start_release "$1"; then
        [ -z "$present" ] || point previous "$present"
        return
    fi
    [ -n "$present" ] || fail 'it is installed, but the service does not start. See: journalctl -u edgewatt'
    stop_service || true
    restore_state "$home/$present/state" || true
    start_release "$present" || fail 'neither release starts. See: journalctl -u edgewatt'
    fail "$1 does not start, so $present runs again. See: journalctl -u edgewatt"
}

# Removes every release but the present and the previous one, such as one that was refused.
tidy() {
    for each in "$home"/releases/*; do
        case releases/${each##*/} in
        "$(readlink "$home/current")" | "$(readlink "$home/previous")") ;;
        *) rm -rf "$each" ;;
        esac
    done
}

check_bundle() {
    (cd "$bundle" && sha256sum --check --quiet --strict SHA256SUMS >&2) ||
        fail "$bundle is damaged: the files above differ from SHA256SUMS. Copy it again."
    "$python" -c 'import sys, pip, venv; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
        fail "$python is not Python 3.11 or later with pip. Run: apt install python3-pip"
}

# Tokens and devices can be changed on the gateway. An upgrade must not undo that unasked.
check_site() {
    if [ -z "$present" ]; then
        [ "$site" != --keep-site ] || fail 'there is no site to keep. Leave out --keep-site.' 2
    elif [ -z "$site" ]; then
        live=$(cd "$home/$present" && sha256sum site/site.yaml) || live=lost
        grep -qxF "$live" "$home/$present/SHA256SUMS" "$bundle/SHA256SUMS" ||
            fail "$home/current/site/site.yaml was changed here. Add --keep-site or --replace-site." 2
    fi
}

prepare_release() {
    chmod 755 "$release"
    cut -c 67- "$bundle/SHA256SUMS" | while read -r file; do
        mkdir -p "$(dirname "$release/$file")"
        cat "$bundle/$file" >"$release/$file"
    done
    cat "$bundle/SHA256SUMS" >"$release/SHA256SUMS"
    chmod 755 "$release"/*.sh
    if [ "$site" = --keep-site ]; then
        cp -RP --remove-destination "$home/$present/site/." "$release/site/"
    fi
    "$python" -m venv --without-pip "$release/venv"
    set -- "$python" -m pip --python "$release/venv/bin/python" install --quiet --disable-pip-version-check \
        --no-warn-script-location "$release"/wheels/*.whl
    "$@" --no-index 2>/dev/null || "$@" --prefer-binary ||
        fail 'the requirements cannot be installed. Reach a package index, or bundle them with --wheels.'
    "$release/edgewatt.sh" check site.yaml >/dev/null || fail 'the site is refused, so nothing has changed.'
    "$release/edgewatt.sh" codegen site.yaml >/dev/null ||
        fail 'the solver is refused, so nothing has changed.'
    sync -f "$release"
}

[ -n "$rollback" ] || check_bundle
mkdir -p "$home/releases" "$(dirname "$unit")" "$(dirname "$state")"
exec 9>"$home/.lock"
flock -n 9 || fail 'another installation is under way. Wait for it.'
present=$(readlink "$home/current") || present=''
if [ -n "$present" ]; then
    installed=$(sed -n 's/^ *"format": \([0-9]*\),$/\1/p' "$home/$present/bundle.json" 2>/dev/null) || true
    [ "${installed:-0}" -le "$FORMAT" ] ||
        fail "$home has format $installed, and this script knows $FORMAT. Use $home/current/install.sh."
fi
trap tidy EXIT
trap 'exit 130' INT TERM HUP

if [ -n "$rollback" ]; then
    target=$(readlink "$home/previous") && [ -d "$home/$target" ] ||
        fail "$home has no earlier release. Install an older bundle instead."
    saved=${restore:+$home/$target/state}
    [ -z "$saved" ] || [ -d "$saved" ] || fail "$target left no state. Leave out --restore-state."
else
    check_site
    release=$(mktemp -d "$home/releases/$(date -u +%Y%m%d-%H%M%S)-XXXX")
    target=releases/${release##*/} saved=''
    prepare_release
    if [ -z "$root" ]; then
        id edgewatt >/dev/null 2>&1 ||
            useradd --system --user-group --no-create-home -d "$state" --shell /usr/sbin/nologin edgewatt
        chown -Rh edgewatt: "$release/site"
    fi
fi
# A dropped SSH connection must not leave the site with no controller.
trap '' INT TERM HUP PIPE
switch_to "$target" "$saved"
printf '%s is now %s.\n' "$home/current" "$target"
