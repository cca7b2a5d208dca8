IMAGE ?= authority
GOLANGCI_LINT := go run github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0
COMMIT := $(shell git describe --always --dirty 2>/dev/null)
STAMP := -X github.com/authority/authority/internal/version.Commit=$(COMMIT)
BUILD := CGO_ENABLED=0 go build -ldflags='$(STAMP)'
PROGRAMS := ./plugin/coredns ./cmd/authq

.PHONY: build install run tour test race lint image dist test-dist upstream bench clean

# bin/coredns and bin/authq
build:
	$(BUILD) -o bin/ $(PROGRAMS)

# authq alone, into $(go env GOPATH)/bin or $GOBIN
install:
	CGO_ENABLED=0 go install -ldflags='$(STAMP)' ./cmd/authq

run: build
	bin/coredns -conf Corefile.example

# RFC 1034 section 6 in a network namespace of its own. It needs Linux and iproute2.
tour: build
	examples/rfc1034/tour

# The tests under test/ run binaries, which go's cache of results cannot see change.
# Packages take turns, so that they do not race for free ports.
test:
	go test -count=1 -p 1 ./...

# The tests of concurrent work again, under the race detector. It needs a C compiler.
race:
	go test -count=1 -p 1 -race -run 'Reload|Concurrent' ./...

lint:
	go vet -tags dist,earlier ./...
	GOOS=darwin go vet . ./cmd/... ./legacy/...
	$(GOLANGCI_LINT) run ./...

# The image with the plugins of bin/coredns.
image:
	GOOS=linux $(BUILD) -ldflags='-s -w $(STAMP)' -o build/image/bin/ $(PROGRAMS)
	packaging/image/build build/image/bin $(IMAGE)

# An archive and a Debian package in dist/ and, for Linux where there is a Docker, the image. Their server has all plugins of CoreDNS.
dist:
	packaging/dist dist
	@if [ "$$(go env GOOS)" = linux ] && docker info >/dev/null 2>&1; then \
		packaging/image/build build/dist/bin $(IMAGE); \
	else \
		echo "No image was built: that needs GOOS=linux and a running Docker."; \
	fi

# Builds releases, and tries the archive, the image and the package. It needs root, Docker, lintian and systemd-nspawn.
test-dist:
	go test -count=1 -tags dist -timeout 30m -run '^TestDist$$' ./test

# Follows the README's plugin.cfg recipe to bin/coredns-upstream, and tests that.
upstream:
	plugin/build-upstream.sh
	AUTHORITY_COREDNS=$(CURDIR)/bin/coredns-upstream go test -count=1 -run 'Inverse|Completion|Corefile|Chain|Examples|README' ./test

# Needs Linux, two cores and Debian's dnsperf, knot, nsd and bind9. For flags: make bench BENCH=-help
bench: build
	go build -o build/bench ./bench
	CGO_ENABLED=0 go build -o build/limit ./bench/limit
	build/bench $(BENCH)

clean:
	rm -rf bin build dist
