package host

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/authority/authority/internal/testkit"
)

func TestTheTestedReleaseIsThatOfGoMod(t *testing.T) {
	if !strings.Contains(testkit.ReadFile(t, filepath.Join(testkit.Root(), "go.mod")), "github.com/coredns/coredns v"+tested+"\n") {
		t.Errorf("go.mod has another CoreDNS than v%s; see \"Another release of CoreDNS\" in docs/development.md", tested)
	}
	if warning := ReleaseWarning(); warning != "" {
		t.Error(warning)
	}
}
