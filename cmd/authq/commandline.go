package main

import (
	"path"
	"slices"
	"strings"

	"github.com/spf13/cobra"
)

// hostCommand is what tab completion must know of a command that takes a host.
type hostCommand struct {
	// valued lists the one-letter options that take a value, which is no host but for ssh's -J.
	valued string
	// copies is set if a host is followed by a colon and a path, and may stand in any place.
	copies bool
}

var hostCommands = map[string]hostCommand{
	"ssh":        {valued: "BbcDEeFIiJLlmOoPpQRSWw"},
	"scp":        {valued: "cDFiJloPSX", copies: true},
	"sftp":       {valued: "BbcDFiJloPRSsX"},
	"mosh":       {valued: "p"},
	"rsync":      {valued: "BefMT", copies: true},
	"ping":       {valued: "ceFIilMmNpQSsTtWw"},
	"traceroute": {valued: "fgilMmNOPpqstwz"},
	"telnet":     {valued: "beklnSX"},
}

// hostWord reports whether the last of a command line's words may name a host, and what follows the name there.
func hostWord(words []string) (suffix string, isHost bool) {
	name := path.Base(words[0])
	command, known := hostCommands[name]
	var option byte // the one that takes the next word
	operands := 0
	for _, word := range words[1 : len(words)-1] {
		letters, isOption := strings.CutPrefix(word, "-")
		switch valued := strings.IndexAny(letters, command.valued); {
		case option != 0:
			option = 0
		case !isOption:
			operands++
		case valued >= 0 && valued == len(letters)-1 && letters[0] != '-':
			option = letters[valued]
		}
	}
	switch {
	case option != 0:
		return "", option == 'J'
	case command.copies:
		return ":", true
	}
	return "", operands == 0 || !known || slices.Contains([]string{"ping", "traceroute"}, name)
}

// hostWordCommand serves the shells' scripts: it prints the words that may take the place of the last argument.
func (a *app) hostWordCommand() *cobra.Command {
	return &cobra.Command{
		Use:                "__hostWord COMMAND WORD...",
		Hidden:             true,
		DisableFlagParsing: true,
		Args:               cobra.MinimumNArgs(2),
		RunE: func(cmd *cobra.Command, words []string) error {
			suffix, isHost := hostWord(words)
			if !isHost {
				return nil
			}
			last := words[len(words)-1]
			host := strings.LastIndexByte(last, '@') + 1
			found, _ := a.findHosts(cmd.Context(), last[host:]) // a completion has no place for errors
			for i, name := range found.Hosts {
				found.Hosts[i] = last[:host] + name + suffix
			}
			return a.print(found, outcome{})
		},
	}
}
