package main

import (
	"log/slog"
	"net/http"

	"github.com/scittd/scittd/internal/access"
	"github.com/scittd/scittd/internal/instance"
)

func newConsole(*instance.Instance, *access.Authenticator, *slog.Logger) http.Handler { return nil }
