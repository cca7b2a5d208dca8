package paste

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/testkit"
)

func TestAShellHandsOnEachNameAsOneArgument(t *testing.T) {
	command, names := `printf '%s\n'`, []dnsname.Name{}
	for c := range 256 {
		name := dnsname.Name{2, byte(c), byte(c), 1, 'x', 0}
		command, names = command+" "+Name(name), append(names, name)
	}
	output, err := exec.Command("sh", "-c", command).Output()
	testkit.Check(t, err)
	words := strings.Split(string(output), "\n")
	for i, name := range names {
		got, err := dnsname.Parse(words[i])
		if err != nil || string(got) != string(name) || strings.ContainsAny(words[i][:1], "-@") {
			t.Errorf("%s arrives as %s", name, words[i])
		}
	}
}
