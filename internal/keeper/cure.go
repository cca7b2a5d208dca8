package keeper

import (
	"slices"
	"strings"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/paste"
)

// howToRun ends a message with a command of authq's that reaches this zone, and no other view of it.
// The arguments follow the zone's name, and are quoted already.
func (z *Zone) howToRun(command control.Command, arguments ...string) string {
	words := slices.Concat([]string{"authq", string(command), paste.Name(z.origin)}, arguments)
	if slices.ContainsFunc(z.keeper.views, func(view string) bool { return view != z.view }) {
		words = append(words, "--view", paste.Word(z.view))
	}
	switch z.keeper.controlSocket {
	case "":
		return "add the option control, and run: " + strings.Join(words, " ")
	case control.ServiceSocket:
	default:
		words = append(words, "--control", paste.Path(z.keeper.controlSocket))
	}
	return "run: " + strings.Join(words, " ")
}
