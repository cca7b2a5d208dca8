package main

import (
	"bytes"
	"os"
	"testing"
)

func TestGeneratedFileIsCurrent(t *testing.T) {
	want, err := generate("../plugin.cfg")
	if err != nil {
		t.Fatal(err)
	}
	if got, err := os.ReadFile("../coredns/plugins.go"); err != nil || !bytes.Equal(got, want) {
		t.Errorf("plugins.go is behind plugin.cfg (%v); run go generate ./plugin/...", err)
	}
}
