#!/bin/sh
# Puts the source of the CoreDNS that go.mod names into the directory $1, in place of what is there.
set -eu
go mod download github.com/coredns/coredns
rm -rf "$1"
mkdir -p "$(dirname "$1")"
cp -R "$(go list -m -f '{{.Dir}}' github.com/coredns/coredns)" "$1"
chmod -R u+w "$1"
