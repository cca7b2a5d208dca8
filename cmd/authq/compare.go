package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"

	"github.com/miekg/dns"
	"github.com/spf13/cobra"

	"github.com/authority/authority/internal/compare"
	"github.com/authority/authority/internal/dnsname"
	"github.com/authority/authority/internal/printable"
	"github.com/authority/authority/internal/record"
)

func (a *app) compareCommand() *cobra.Command {
	c := new(comparison)
	cmd := &cobra.Command{
		Use:   "compare SERVER SERVER ZONE|PATH...",
		Short: "Show where two servers answer differently",
		Long: "Show where two servers answer differently, before a move or to see that a secondary is in step.\n" +
			"SERVER is HOST[:PORT]. The names come from PATH, a zone file or a directory of them, or by a transfer of ZONE.",
		Example: "  authq compare 192.0.2.1 127.0.0.1:1053 /etc/bind/zones\n" +
			"  authq compare 192.0.2.1 192.0.2.2 example.org --ignore serial,signing",
		PersistentPreRunE: func(_ *cobra.Command, args []string) error {
			if a.servers != nil {
				return errors.New("compare takes its two servers as plain arguments, without @ or --server")
			}
			if wanted := []string{"SERVER", "the second SERVER", "ZONE or PATH"}; len(args) < len(wanted) {
				return fmt.Errorf("%s %w", wanted[len(args)], errMissing)
			}
			return errors.Join(a.prepare(), c.checkFlags())
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := c.chooseServers(cmd.Context(), a.serverFlags, args[:2]); err != nil {
				return err
			}
			if err := c.chooseZones(args[2:]); err != nil {
				return err
			}
			if err := c.run(cmd.Context()); err != nil {
				return cannotAsk{err}
			}
			if err := a.print(c, outcome{}); err != nil {
				return err
			}
			return c.verdict()
		},
	}
	c.paths.register(cmd.Flags())
	cmd.Flags().IntVar(&c.rate, "rate", 200, "ask each server at most `N` questions a second")
	cmd.Flags().StringSliceVar(&c.ignoredNames, "ignore", nil, "leave out these `KINDS` of difference: "+kindNames())
	return cmd
}

// comparison is one run of the command, and its result.
type comparison struct {
	Servers [2]string       `json:"servers"`
	Zones   []*comparedZone `json:"zones"`

	paths pathFlags
	rate  int
	// ignored is read from ignoredNames.
	ignored      []compare.Kind
	ignoredNames []string
	peers        [2]*comparedServer
	progress     *wait

	// mu guards repeats, the questions to ask again at the end.
	mu      sync.Mutex
	repeats []zoneQuestion
}

type comparedZone struct {
	Origin string `json:"origin,omitempty"`
	Class  string `json:"class,omitempty"`
	File   string `json:"file,omitempty"`
	// Trouble says why the zone was not compared.
	Trouble     string          `json:"trouble,omitempty"`
	Remark      string          `json:"remark,omitempty"`
	Questions   int             `json:"questions"`
	Differences []compare.Group `json:"differences"`

	origin dnsname.Name
	class  uint16
	copies compare.Copies
	tally  compare.Tally
	// isDeclined is set if the trouble is with both servers, so that it says nothing of how they differ.
	isDeclined bool
}

func kindNames() string {
	var names []string
	for _, kind := range compare.Kinds {
		names = append(names, string(kind))
	}
	return strings.Join(names, ", ")
}

func (c *comparison) checkFlags() error {
	if c.rate < 1 {
		return errors.New("--rate must be 1 or more")
	}
	for _, name := range c.ignoredNames {
		if !slices.Contains(compare.Kinds, compare.Kind(name)) {
			return fmt.Errorf("%q is no kind of difference; they are %s", name, kindNames())
		}
		c.ignored = append(c.ignored, compare.Kind(name))
	}
	return nil
}

func (c *comparison) chooseServers(ctx context.Context, flags serverFlags, names []string) (err error) {
	for i, name := range names {
		if c.peers[i], err = newComparedServer(ctx, flags, name); err != nil {
			return err
		}
		c.Servers[i] = c.peers[i].name
	}
	if address := c.peers[0].client.Server; address == c.peers[1].client.Server {
		return fmt.Errorf("both servers are %s, which would prove nothing", address)
	}
	return nil
}

// chooseZones reads the files. An argument is a PATH if it exists or has a slash.
func (c *comparison) chooseZones(args []string) error {
	var paths []string
	for _, arg := range args {
		if _, err := os.Stat(arg); err == nil || strings.Contains(arg, "/") {
			paths = append(paths, arg)
			continue
		}
		origin, err := dnsname.Parse(dnsname.ToASCII(arg))
		if err != nil {
			return fmt.Errorf("%q is neither a file nor the name of a zone: %w", arg, err)
		}
		c.addZone(origin, dns.ClassINET)
	}
	files, err := c.paths.load(paths)
	for _, file := range files {
		if file.zones == nil {
			trouble := "the file does not load; authq check tells why"
			if len(file.errors) > 0 {
				trouble = fmt.Sprint(file.errors[0])
			}
			c.Zones = append(c.Zones, &comparedZone{File: file.Path, Trouble: trouble})
		}
		for _, loaded := range file.zones {
			z := c.addZone(loaded.Origin(), loaded.Class())
			z.File, z.copies = file.Path, compare.Copies{loaded}
		}
	}
	return err
}

func (c *comparison) addZone(origin dnsname.Name, class uint16) *comparedZone {
	z := &comparedZone{Origin: origin.String(), Class: record.ClassString(class), origin: origin, class: class}
	c.Zones = append(c.Zones, z)
	return z
}

// verdict returns the error that gives the exit code.
func (c *comparison) verdict() (err error) {
	for _, z := range c.Zones {
		switch {
		case z.isDeclined:
			return alreadyShown{cannotAsk{fmt.Errorf("could not compare %s", z.Origin)}}
		case z.Trouble != "" || len(z.Differences) > 0:
			err = nothingFound("")
		}
	}
	return err
}

func (c *comparison) text() string {
	var out strings.Builder
	line := func(text string) { out.WriteString(printable.String(text) + "\n") }
	width := max(len(c.Servers[0]), len(c.Servers[1]))
	for _, z := range c.Zones {
		line(z.heading())
		if z.Remark != "" {
			line("  " + z.Remark)
		}
		for _, group := range z.Differences {
			line(fmt.Sprintf("  %s (%d): %s", group.Kind, group.Count, group.Kind.Meaning()))
			for _, example := range group.Examples {
				line("    " + example.Name + " " + example.Type)
				for i, side := range example.Replies {
					line(fmt.Sprintf("      %-*s  %s", width, c.Servers[i], side))
				}
			}
		}
	}
	return out.String()
}

func (z *comparedZone) heading() string {
	name := z.Origin
	switch {
	case z.origin == nil:
		name = z.File
	case z.class != dns.ClassINET:
		name += " " + z.Class
	}
	count := 0
	for _, group := range z.Differences {
		count += group.Count
	}
	switch {
	case z.Trouble != "":
		return name + ": not compared: " + z.Trouble
	case count == 0:
		return fmt.Sprintf("%s: no difference in %d questions", name, z.Questions)
	}
	return fmt.Sprintf("%s: the replies differ for %d of %d questions", name, count, z.Questions)
}
