package operator

import (
	"context"
	"fmt"
	"log/slog"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/instance"
	"github.com/scittd/scittd/internal/witness"
)

// A background task runs until its context ends.
type background func(context.Context)

// witnessFlags gives serve its witness flags, and returns what sets up the
// collection of cosignatures from them.
func witnessFlags(cmd *cobra.Command) func(*instance.Instance, prometheus.Registerer, *slog.Logger) (background, error) {
	var config witness.Config
	named := cmd.Flags().StringArray("witness", nil, "collect cosignatures from a witness, given by its verifier key and URL as `KEY@URL`; may be repeated")
	cmd.Flags().IntVar(&config.Quorum, "witness-quorum", 1, "publish no cosigned checkpoint with fewer cosignatures than this")
	cmd.Flags().DurationVar(&config.Patience, "witness-timeout", witness.DefaultPatience, "time after which a checkpoint is published without a witness")
	return func(in *instance.Instance, metrics prometheus.Registerer, logger *slog.Logger) (background, error) {
		if len(*named) == 0 && config.Quorum <= 1 {
			return func(context.Context) {}, nil
		}
		for _, text := range *named {
			w, err := witness.Parse(text)
			if err != nil {
				return nil, fmt.Errorf("--witness: %w", err)
			}
			config.Witnesses = append(config.Witnesses, w)
		}
		config.Log, config.Store, config.Metrics, config.Logger = in.Log, in.Store, metrics, logger
		collector, err := witness.New(config)
		if err != nil {
			return nil, fmt.Errorf("--witness: %w", err)
		}
		return collector.Run, nil
	}
}
