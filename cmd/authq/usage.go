package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
)

var errMissing = errors.New("is missing")

// addGroup adds commands under a heading of the help.
func addGroup(root *cobra.Command, heading string, commands ...*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: heading, Title: heading})
	for _, cmd := range commands {
		cmd.GroupID = heading
		if cmd.Args != nil {
			cmd.Args = namingArguments(cmd.Args)
		}
		root.AddCommand(cmd)
	}
}

// namingArguments names the argument that is missing, as the command's usage does, or the first that is too many.
func namingArguments(check cobra.PositionalArgs) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		err := check(cmd, args)
		if err == nil {
			return nil
		}
		for count := range len(args) {
			if check(cmd, args[:count]) == nil && check(cmd, args[:count+1]) != nil {
				return fmt.Errorf("%q is one argument too many", args[count])
			}
		}
		if names := strings.Fields(cmd.Use)[1:]; len(args) < len(names) {
			return fmt.Errorf("%s %w", strings.ReplaceAll(names[len(args)], "|", " or "), errMissing)
		}
		return err
	}
}
