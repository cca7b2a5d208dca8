#!/bin/sh
# Builds unpatched CoreDNS with the plugin into bin/coredns-upstream. The steps
# are read from the README, so that what is tested is what users are told.
set -eu
AUTHORITY=$(cd "$(dirname "$0")/.." && pwd)
export AUTHORITY CGO_ENABLED=0
cd "$AUTHORITY"

recipe=$(sed -n '/^<!-- recipe -->$/,/^```$/p' README.md | grep -v -e '^```' -e '^<!--')
go mod download github.com/coredns/coredns
source=$(go list -m -f '{{.Dir}}' github.com/coredns/coredns)

rm -rf build/upstream
mkdir -p build bin
cp -R "$source" build/upstream
chmod -R u+w build/upstream
(cd build/upstream && sh -euxc "$recipe")
mv build/upstream/coredns bin/coredns-upstream
rm -rf build/upstream
