package main

import (
	"fmt"
	"io"
	"os/exec"
	"regexp"
	"strings"
	"time"
)

const manualHead = `.TH AUTHQ 1 %s authority
.SH NAME
authq \- ask an authority server what dig cannot, see and steer it, and check zone files
.SH DESCRIPTION
%s.SH COMMANDS
%s.SH SEE ALSO
.BR coredns (1),
and the manual in /usr/share/doc/authority.
`

// commandLine matches a command and the start of its summary in authq's help.
var commandLine = regexp.MustCompile(`(?m)^  ([a-z]+)  +[A-Z]`)

func writeManual(out io.Writer, authq string, date time.Time) error {
	overview, err := exec.Command(authq, "--help").Output()
	if err != nil {
		return err
	}
	var commands strings.Builder
	for _, line := range commandLine.FindAllStringSubmatch(string(overview), -1) {
		name := line[1]
		help, err := exec.Command(authq, name, "--help").Output()
		if err != nil {
			return err
		}
		own, _, _ := strings.Cut(string(help), "\nGlobal Flags:")
		fmt.Fprintf(&commands, ".SS %s\n%s", name, roff(own))
	}
	_, err = fmt.Fprintf(out, manualHead, date.Format(time.DateOnly), roff(string(overview)), commands.String())
	return err
}

// roff keeps the lines of a text, and lets the long ones wrap.
func roff(text string) string {
	var page strings.Builder
	for line := range strings.Lines(strings.NewReplacer(`\`, `\e`, "-", `\-`).Replace(text)) {
		if strings.TrimSpace(line) == "" {
			page.WriteString(".sp\n")
		} else {
			fmt.Fprintf(&page, "\\&%s\n.br\n", strings.TrimRight(line, " \n"))
		}
	}
	return ".na\n" + page.String()
}
