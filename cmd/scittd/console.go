package main

import (
	"log/slog"
	"net/http"

	"github.com/scittd/scittd/internal/access"
	"github.com/scittd/scittd/internal/console"
	"github.com/scittd/scittd/internal/instance"
	"github.com/scittd/scittd/internal/server"
)

func newConsole(in *instance.Instance, authenticator *access.Authenticator, logger *slog.Logger) http.Handler {
	return console.New(in, authenticator, server.ProblemOf, logger)
}
