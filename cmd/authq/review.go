package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/masterfile"
)

// review is what audit and plan share: they take the server's zones or files, and report findings.
type review struct {
	*steering
	pathFlags
	ignore string
	// errors counts those of files.
	errors int
	reviewReport
}

type reviewReport struct {
	OK bool `json:"ok"`
	// Messages are the errors of files and, in a plan, their warnings.
	Messages []masterfile.Message `json:"messages"`
	// Remarks say what has not been judged.
	Remarks []string `json:"remarks"`
	// Ignored counts the findings that --ignore accepts.
	Ignored int `json:"ignored"`
}

func (a *app) newReview(cmd *cobra.Command) *review {
	r := &review{steering: a.newSteering(cmd, false)}
	r.reviewReport = reviewReport{OK: true, Messages: []masterfile.Message{}, Remarks: []string{}}
	cmd.ValidArgsFunction = nil // which completes files
	r.register(cmd.Flags())
	cmd.Flags().StringVar(&r.ignore, "ignore", "", "accept the findings in `FILE`, which has lines that audit has printed")
	return r
}

// checkFlags turns down those that would do nothing, as the zones come from the other place.
func (r *review) checkFlags(takesServer bool, filesCome string) error {
	for _, flag := range []string{"dialect", "pattern", "template"} {
		if takesServer && r.Flags().Changed(flag) {
			return fmt.Errorf("--%s goes with %s; the server reads files as its Corefile says", flag, filesCome)
		}
	}
	for _, flag := range []string{"view", "control", "server", "port"} {
		if !takesServer && r.Flags().Changed(flag) {
			return fmt.Errorf("--%s does not go with %s, as no server is asked", flag, filesCome)
		}
	}
	return nil
}

func (r *review) remark(text string) {
	if text != "" {
		r.Remarks = append(r.Remarks, text)
		note(text)
	}
}

// noteErrors fails the command for those of the files.
func (r *review) noteErrors(files []zoneFile) {
	for _, file := range files {
		for _, m := range file.errors {
			r.OK, r.errors = false, r.errors+1
			r.noteMessage(m)
		}
	}
}

func (r *review) noteMessage(m masterfile.Message) {
	r.Messages = append(r.Messages, m)
	if !r.json {
		fmt.Fprintln(os.Stderr, m)
	}
}

// askServer hands use all messages but the remarks.
func (r *review) askServer(request control.Request, use func(control.Message)) error {
	misfit, err := r.ask(r.Context(), request, func(m control.Message) {
		r.remark(m.Remark)
		use(m)
	})
	if misfit != "" { // which is no verdict on the zones
		return errors.New(misfit)
	}
	return err
}

// summarize ends the text with some counts.
func (r *review) summarize(counts string) {
	if r.Ignored > 0 {
		counts += fmt.Sprintf(", and %d ignored", r.Ignored)
	}
	if r.errors > 0 {
		counts += fmt.Sprintf("; the files have %d error(s)", r.errors)
	}
	if !r.json {
		note(counts)
	}
}
