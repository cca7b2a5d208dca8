package main

import (
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/authority/authority/internal/audit"
	"github.com/authority/authority/internal/control"
)

// accepted is a file of findings that are known, in the lines that audit prints.
type accepted struct {
	path string
	// lineOf has the numbers of the lines by their statements, in lower case. isUsed has those that have matched a finding.
	lineOf map[string][]int
	isUsed map[int]bool
	count  int
}

// statementInLine finds where a line's kind starts, after any place.
var statementInLine = func() *regexp.Regexp {
	var kinds []string
	for _, kind := range audit.Kinds {
		kinds = append(kinds, string(kind))
	}
	return regexp.MustCompile(`(?:^|: )((?:` + strings.Join(kinds, "|") + `): .*\. \S+ .*)`)
}()

// readAccepted takes an empty path for a file without any.
func readAccepted(path string) (*accepted, error) {
	a := &accepted{path: path, lineOf: map[string][]int{}, isUsed: map[int]bool{}}
	if path == "" {
		return a, nil
	}
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("--ignore: %w", err)
	}
	defer file.Close()
	text, err := io.ReadAll(transform.NewReader(file, unicode.BOMOverride(transform.Nop))) // PowerShell writes UTF-16
	if err != nil {
		return nil, fmt.Errorf("--ignore: %w", err)
	}
	for i, line := range strings.Split(string(text), "\n") {
		if line = normal(line); line == "" || line[0] == '#' || line[0] == ';' {
			continue
		}
		match := statementInLine.FindStringSubmatch(line)
		if match == nil {
			return nil, fmt.Errorf("%s:%d: this is no finding; copy a line that audit has printed, or start a comment with #",
				path, i+1)
		}
		a.add(match[1], i+1)
	}
	return a, nil
}

func normal(text string) string { return strings.ToLower(strings.Join(strings.Fields(text), " ")) }

// add takes a statement that a cause or a comment may follow. As the text of a record may have a semicolon too, it may
// end at any.
func (a *accepted) add(text string, line int) {
	a.count++
	for end := range len(text) + 1 {
		if end == len(text) || strings.HasPrefix(text[end:], " ;") {
			a.lineOf[text[:end]] = append(a.lineOf[text[:end]], line)
		}
	}
}

// filter returns the findings that are not accepted, and the number of the others. It reuses the slice.
func (a *accepted) filter(findings []*control.Finding) (rest []*control.Finding, ignored int) {
	rest = slices.DeleteFunc(findings, func(f *control.Finding) bool {
		if a.count == 0 {
			return false
		}
		lines := a.lineOf[normal(statementOf(f))]
		for _, line := range lines {
			a.isUsed[line] = true
		}
		return lines != nil
	})
	return rest, len(findings) - len(rest)
}

// remarkOnUnused returns "" if each line has matched a finding.
func (a *accepted) remarkOnUnused() string {
	var unused []int
	for _, lines := range a.lineOf {
		unused = append(unused, slices.DeleteFunc(slices.Clone(lines), func(line int) bool { return a.isUsed[line] })...)
	}
	if len(unused) == 0 {
		return ""
	}
	return fmt.Sprintf("%d line(s) of %s match no finding, the first being line %d",
		a.count-len(a.isUsed), a.path, slices.Min(unused))
}
