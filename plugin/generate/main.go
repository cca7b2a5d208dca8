// Command generate writes the import and directive lists of bin/coredns from plugin.cfg.
package main

import (
	"fmt"
	"go/format"
	"log"
	"os"
	"strings"
)

const template = `// Code generated from ../plugin.cfg; DO NOT EDIT.

package main

import (
%s)

var directives = []string{
%s}
`

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: generate PLUGIN.CFG OUTPUT.GO")
	}
	source, err := generate(os.Args[1])
	if err == nil {
		err = os.WriteFile(os.Args[2], source, 0o644)
	}
	if err != nil {
		log.Fatal(err)
	}
}

func generate(path string) ([]byte, error) {
	config, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var imports, names strings.Builder
	for i, line := range strings.Split(string(config), "\n") {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		name, pkg, ok := strings.Cut(line, ":")
		if !ok {
			return nil, fmt.Errorf("%s:%d: want NAME:PACKAGE", path, i+1)
		}
		if !strings.Contains(pkg, "/") {
			pkg = "github.com/coredns/coredns/plugin/" + pkg
		}
		fmt.Fprintf(&imports, "_ %q\n", pkg)
		fmt.Fprintf(&names, "%q,\n", name)
	}
	return format.Source(fmt.Appendf(nil, template, &imports, &names))
}
