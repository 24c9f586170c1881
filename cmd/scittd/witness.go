package main

import (
	"context"
	"log/slog"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/instance"
)

// A background task runs until its context ends.
type background func(context.Context)

// witnessFlags gives serve its witness flags, and returns what sets up the
// collection of cosignatures from them.
func witnessFlags(*cobra.Command) func(*instance.Instance, prometheus.Registerer, *slog.Logger) (background, error) {
	return func(*instance.Instance, prometheus.Registerer, *slog.Logger) (background, error) {
		return func(context.Context) {}, nil
	}
}
