#!/bin/sh
# Builds unpatched CoreDNS with the plugin into bin/coredns-upstream. The steps
# are read from the README, so that what is tested is what users are told.
set -eu
cd "$(dirname "$0")/.."
# With the flags of `make dist`, so that the two share what Go has compiled.
export AUTHORITY="$PWD" CGO_ENABLED=0 GOFLAGS=-trimpath

recipe=$(sed -n '/^<!-- recipe -->$/,/^```$/p' README.md | grep -v -e '^```' -e '^<!--')
plugin/copy-coredns.sh build/upstream
(cd build/upstream && sh -euxc "$recipe")
mkdir -p bin
mv build/upstream/coredns bin/coredns-upstream
rm -rf build/upstream
