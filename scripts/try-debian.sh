#!/usr/bin/env bash
# Runs ./quickstart.sh, ./test.sh and the linters on the committed HEAD, as an ordinary user with
# sudo, in a minimal Debian made by debootstrap. Needs root.
#
#     scripts/try-debian.sh [--fresh] SUITE [COMMAND]      SUITE: bookworm (12) or trixie (13)
#
# COMMAND runs in the tree's checkout instead. The tree stays in $TMPDIR/gr-otfs-debian, so a second
# run builds only what changed; --fresh starts again from nothing.
#
# SPDX-License-Identifier: GPL-3.0-or-later
set -euo pipefail
cd "$(dirname "$0")/.."

fresh=false
[ "${1-}" != --fresh ] || { fresh=true; shift; }
[[ ${1-} =~ ^[a-z]+$ && $EUID = 0 ]] || { sed -n '2,8s/^# \?//p' scripts/try-debian.sh >&2; exit 2; }
suite=$1
command=${2:-./quickstart.sh && ./test.sh && scripts/lint.sh}
trees=${TMPDIR:-/tmp}/gr-otfs-debian
tree=$trees/$suite

make_tree() {
    local mirror
    scripts/system-packages.sh debootstrap
    # shellcheck disable=SC2016
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
    [ -n "$mirror" ] || { echo "apt knows no Debian mirror: run apt-get update" >&2; exit 1; }
    rm -rf --one-file-system "$tree"
    debootstrap --variant=minbase --include=sudo "$suite" "$tree" "$mirror" >"$tree.log"
    chroot "$tree" useradd --create-home user
    echo 'user ALL=(ALL) NOPASSWD: ALL' >"$tree/etc/sudoers.d/user"
    echo force-unsafe-io >"$tree/etc/dpkg/dpkg.cfg.d/scratch-tree"
    printf '#!/bin/sh\nexit 101\n' | install /dev/stdin "$tree/usr/sbin/policy-rc.d" # no daemons
    rm -f "$tree"/var/lib/apt/lists/*_* "$tree"/var/cache/apt/archives/*.deb
    touch "$tree/.complete"
}

# Files that did not change keep their times, so they are not compiled again.
copy_checkout() {
    local checkout=$tree/home/user/gr-otfs
    local git=(git -c "safe.directory=$checkout" -C "$checkout")
    mkdir -p "$checkout"
    "${git[@]}" -c init.defaultBranch=main init -q
    "${git[@]}" fetch -q "$PWD" HEAD
    "${git[@]}" update-index -q --refresh || true # or the last chown makes every file look changed
    "${git[@]}" reset -q --hard FETCH_HEAD
    chown -R --reference="$tree/home/user" "$checkout"
}

# pivot_root, because a process in a chroot may not make the user namespaces that the tests use.
enter() {
    mount --bind "$tree" "$tree"
    cd "$tree"
    mount -t proc proc proc
    mount --rbind /sys sys
    mount --rbind /dev dev
    mount -t tmpfs tmpfs dev/shm
    pivot_root . mnt
    hash -r
    umount -l /mnt
    exec setpriv --reuid user --regid user --init-groups env -i HOME=/home/user USER=user \
        LANG=C.UTF-8 PATH=/usr/local/bin:/usr/bin:/bin PIP_CERT=/etc/host-certificates.crt \
        ${CMAKE_BUILD_PARALLEL_LEVEL:+"CMAKE_BUILD_PARALLEL_LEVEL=$CMAKE_BUILD_PARALLEL_LEVEL"} \
        ${PIP_INDEX_URL:+"PIP_INDEX_URL=$PIP_INDEX_URL"} bash -c "cd ~/gr-otfs && $command"
}

# shellcheck disable=SC2174
mkdir -p -m 700 "$trees"
[ -O "$trees" ] || { echo "$trees belongs to someone else" >&2; exit 1; }
if $fresh || [ ! -e "$tree/.complete" ]; then make_tree; fi
cp -L /etc/resolv.conf /etc/hosts "$tree/etc/"
cp -L "${PIP_CERT:-/etc/ssl/certs/ca-certificates.crt}" "$tree/etc/host-certificates.crt"
copy_checkout
export tree command
export -f enter
exec unshare --mount --pid --fork --kill-child bash -ec enter
