package main

import (
	"errors"
	"fmt"
	"os"
	"regexp"

	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/masterfile"
	"github.com/authority/authority/internal/source"
)

// checkDirectory takes the arguments of the option directory, and finds the files as that does.
func (c *check) checkDirectory(args []string, options masterfile.Options) error {
	if len(args) == 1 {
		args = append(args, source.DefaultPattern, source.DefaultTemplate)
	}
	if len(args) != 3 || c.printClean || options.Hints {
		return errors.New("a directory takes REGEXP and ORIGIN_TEMPLATE or neither, and no --print or --hints")
	}
	directory, err := source.NewDirectory(args[0], args[1], args[2])
	if err != nil {
		return err
	}
	directory.Within = []dnsname.Name{dnsname.Root}
	found, err := directory.List(options)
	if err != nil {
		c.say(masterfile.Message{File: directory.Path, Text: err.Error()})
	}
	for _, why := range source.Reasons {
		if line := directory.Explain(found.PassedOver, why); line != "" {
			c.say(masterfile.Message{File: directory.Path, Text: line, Warning: true})
		}
	}
	for _, spare := range found.Spares {
		c.say(masterfile.Message{File: spare.Path, Warning: true,
			Text: fmt.Sprintf("it is not read, as another file holds the zone %s: %s", spare.Origin, spare.InUse)})
	}
	if len(found.Files) == 0 {
		c.say(masterfile.Message{File: directory.Path, Text: "it has no zone file"})
	}
	for _, file := range found.Files {
		if misgiving := file.Misgiving(); misgiving != "" {
			c.say(masterfile.Message{File: directory.Path, Text: misgiving, Warning: true})
		}
		if err := c.add(loadWithProgress(file.Path, file.Origin, *file.Options)); err != nil {
			return err
		}
	}
	return nil
}

// serverBlock matches a line that ends in a brace, and a later one that has only the closing brace.
var serverBlock = regexp.MustCompile(`(?m)^[^;"\n]*\{\s*(#.*)?$(?s:.*)^\s*\}\s*$`)

// isACorefile is for a file that has not loaded as a zone.
func isACorefile(path string) bool {
	const largest = 16 << 20
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() || info.Size() > largest {
		return false
	}
	text, err := os.ReadFile(path)
	return err == nil && serverBlock.Match(text)
}
