#!/usr/bin/env bash
# FreeFem++ is the peer of the benchmark, and a slow test audits an example written in it.
set -euo pipefail
command -v FreeFem++-nw >/dev/null && exit
echo "Installing the system package freefem++ (about 1 min)."
elevate=()
if ((EUID != 0)); then
  echo "This needs root, so sudo may ask for your password."
  elevate=(sudo)
fi
"${elevate[@]}" apt-get update -qq
"${elevate[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends freefem++
