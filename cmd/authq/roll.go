package main

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/authority/authority/internal/control"
	"github.com/authority/authority/internal/record"
	"github.com/authority/authority/internal/signer"
)

func (a *app) rollCommand() *cobra.Command {
	var algorithm string
	var confirm, cancel, published bool
	var dsTTL string
	s := a.newSteering(&cobra.Command{
		Use:   "roll ZONE",
		Short: "Begin or cancel the replacement of a zone's generated key, or confirm a step of it",
		Long: "Begin to replace a zone's generated key. authq status ZONE then says what is awaited, and prints the DS.\n" +
			"With --confirm, tell the server that all servers of the parent have the new DS alone. That is for your own keys too.\n" +
			"With --cancel, the old key stays, and the new one goes as soon as that is safe.",
		Example: "  authq roll example.org\n  authq roll example.org --algorithm ED25519\n  authq roll example.org --confirm --ds-ttl 1h",
		Args:    cobra.ExactArgs(1),
	}, true)
	s.RunE = func(cmd *cobra.Command, args []string) error {
		request, err := s.request(control.Roll, args)
		request.IsCancellation, request.IsPublished = cancel, published
		switch {
		case err != nil:
			return err
		case !confirm && cmd.Flags().Changed("ds-ttl"):
			return errors.New("--ds-ttl goes with --confirm")
		case confirm:
			seconds, err := record.ParsePeriod([]byte(dsTTL))
			if err != nil {
				return fmt.Errorf("--ds-ttl: %w", err)
			}
			request.DSTTL = new(float64(seconds))
		case algorithm != "":
			if request.Algorithm, err = signer.ParseAlgorithm(algorithm); err != nil {
				return err
			}
		}
		return s.send(request)
	}
	s.Flags().StringVar(&algorithm, "algorithm", "", "the `NAME` of the new key's algorithm (default: that of the old key)")
	s.Flags().BoolVar(&confirm, "confirm", false, "the parent has the new DS alone")
	s.Flags().StringVar(&dsTTL, "ds-ttl", "1d", "the `TTL` of the old DS, as in a zone file")
	s.Flags().BoolVar(&cancel, "cancel", false, "turn the rollover that is under way round")
	s.Flags().BoolVar(&published, "published", false, "the zone's other signer publishes the new key")
	s.MarkFlagsMutuallyExclusive("algorithm", "confirm", "cancel", "published")
	return s.Command
}
