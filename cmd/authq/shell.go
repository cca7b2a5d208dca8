package main

import (
	"embed"

	"github.com/spf13/cobra"
)

// These take the place of cobra's scripts, which complete authq alone, pass
// the command line through eval, and in bash need the bash-completion package.
//
//go:embed shell
var shellScripts embed.FS

type script struct {
	Script string `json:"script"`
}

func (s script) text() string { return s.Script }

func (a *app) shellCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "completion bash|zsh",
		Short: "Print the script that completes authq's flags, and host names for ssh and friends",
		Long: "Print the script that completes authq's flags, and host names for ssh and friends.\n" +
			"Set AUTHQ_HOST_COMMANDS before it runs to choose those commands.",
		Example:   "  source <(authq completion bash)   # in ~/.bashrc\n  source <(authq completion zsh)    # in ~/.zshrc",
		ValidArgs: []string{"bash", "zsh"},
		Args:      cobra.MatchAll(cobra.ExactArgs(1), cobra.OnlyValidArgs),
		RunE: func(_ *cobra.Command, args []string) error {
			text, err := shellScripts.ReadFile("shell/authq." + args[0])
			if err != nil {
				return err
			}
			return a.print(script{string(text)}, outcome{})
		},
	}
}
