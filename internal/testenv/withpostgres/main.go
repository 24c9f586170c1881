// Command withpostgres runs a command with SCITTD_TEST_DATABASE_URL set to a
// throwaway server, unless it is set already or PostgreSQL is not installed.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"syscall"

	"github.com/scittd/scittd/internal/testenv/testdb"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "withpostgres:", err)
		os.Exit(1)
	}
}

func run(args []string) error {
	if len(args) == 0 {
		return errors.New("usage: withpostgres COMMAND [ARG...]")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	if os.Getenv("SCITTD_TEST_DATABASE_URL") == "" {
		c, err := testdb.StartCluster()
		if err == nil {
			defer c.Remove()
			cmd.Env = append(os.Environ(), "SCITTD_TEST_DATABASE_URL="+c.URL("postgres"))
		} else if !errors.Is(err, testdb.ErrNoPostgres) {
			return err
		}
	}
	return cmd.Run()
}
