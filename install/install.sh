#!/usr/bin/env bash
# Make this checkout's .venv. It stands on two layers that all checkouts share:
# Firedrake (the user's own, or one built here) and the libraries of library-pins.txt.
#   FIREDRAKE_PYTHON  a Python that already has Firedrake (default: look in $VIRTUAL_ENV and PATH)
#   PYTHON            the Python to build with (default: python3)
#   CHEMOREP_CACHE    where the shared layers live (default: ~/.cache/chemorep)
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
checkout=$(dirname "$here")
venv=$checkout/.venv
cache=${CHEMOREP_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/chemorep}
export PYTHON=${PYTHON:-python3}

# macOS has neither sha256sum nor flock.
digest() {
  grep -hv '^#' "$@" |
    "$PYTHON" -c 'import hashlib, sys; print(hashlib.sha256(sys.stdin.buffer.read()).hexdigest()[:10])'
}
lock() { "$PYTHON" -c 'import fcntl; fcntl.flock(9, fcntl.LOCK_EX)' || echo "Going on without a lock."; }
site_of() { "$1" -c 'import sysconfig; print(sysconfig.get_path("purelib"))'; }

# Another checkout's .venv does not count: its chemorep must never be the one that we test.
has_firedrake() {
  "$1" - 2>/dev/null <<'PY'
import importlib.util, os, sys
sys.exit(importlib.util.find_spec("firedrake") is None or os.path.exists(sys.prefix + "/installed"))
PY
}

find_or_build_firedrake() {
  if [[ -n ${FIREDRAKE_PYTHON:-} ]] && ! has_firedrake "$FIREDRAKE_PYTHON"; then
    echo "FIREDRAKE_PYTHON=$FIREDRAKE_PYTHON cannot import firedrake." >&2
    exit 2
  fi
  for base in "${FIREDRAKE_PYTHON:-}" "${VIRTUAL_ENV:-}/bin/python" "$PYTHON"; do
    if has_firedrake "$base"; then
      base=$("$base" -c 'import sys; print(sys.executable)')
      echo "Using the Firedrake of $base"
      return
    fi
  done
  if ! "$PYTHON" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "chemorep needs Python 3.11 or newer; choose one with 'make install PYTHON=...'." >&2
    exit 2
  fi
  local version prefix
  version=$("$PYTHON" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
  prefix=$cache/firedrake-py$version-$(digest "$here/firedrake-pins.txt")
  "$here/build-firedrake.sh" "$prefix"
  base=$prefix/bin/python
  pins+=(--constraint "$here/firedrake-pins.txt")
}

# stack VENV PYTHON...: a new environment that also sees the packages of each PYTHON, after its own.
stack() {
  local target=$1 python
  shift
  "$base" -m venv --without-pip "$target"
  for python in "$@"; do
    "$python" -c '
import site
for folder in site.getsitepackages() + [site.getusersitepackages()] * site.ENABLE_USER_SITE:
    print(f"import site; site.addsitedir({folder!r})")'
  done >"$(site_of "$target/bin/python")/zz-layers.pth"
}

install_libraries() {
  libraries=$cache/libraries-$(echo "$base" | digest - "$here/library-pins.txt")
  mkdir -p "$libraries"
  exec 9>"$libraries/install.lock"
  lock
  [[ -e $libraries/install.done ]] && return
  echo "Installing pandas, matplotlib and the other libraries (about 1 min, once). Log: $libraries/install.log"
  stack "$libraries" "$base"
  "$libraries/bin/python" -m pip install ${pins[@]+"${pins[@]}"} --requirement "$here/library-pins.txt" \
    >"$libraries/install.log" 2>&1 || { tail -n 5 "$libraries/install.log" >&2; exit 1; }
  touch "$libraries/install.done"
}

link_checkout() {
  rm -rf "$venv"
  stack "$venv" "$libraries/bin/python"
  local site
  site=$(site_of "$venv/bin/python")
  echo "$checkout" >"$site/chemorep.pth"
  # Compiled kernels are named by their content, so checkouts can share them.
  "$base" -c 'import sys; print(f"import os; os.environ.setdefault({sys.argv[1]!r}, {sys.argv[2]!r})")' \
    FIREDRAKE_CACHE_DIR "$libraries/kernels" >"$site/kernels.pth"
  # shellcheck disable=SC2016
  printf '#!/bin/sh\nexec "$(dirname "$(readlink -f "$0" 2>/dev/null || echo "$0")")/python" -P -m chemorep "$@"\n' >"$venv/bin/chemorep"
  chmod +x "$venv/bin/chemorep"
  ln -s "$(PATH=$libraries/bin:$(dirname "$base"):$PATH command -v ruff)" "$venv/bin/ruff"
  "$venv/bin/python" -P -c 'import chemorep, firedrake'
  touch "$venv/installed"
}

pins=()
find_or_build_firedrake
install_libraries
link_checkout
echo "chemorep is ready after $SECONDS s: .venv/bin/chemorep --help"
