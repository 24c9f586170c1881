// Command demo starts a throwaway log on loopback, fills it through the HTTP API
// with two weeks of a made-up company's agents, and prints links to the console.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"syscall"
	"text/tabwriter"
	"time"

	"github.com/scittd/scittd/internal/access"
	"github.com/scittd/scittd/internal/instance"
	"github.com/scittd/scittd/internal/server"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	err := run(ctx, os.Stdout)
	if stop(); err != nil && !errors.Is(err, context.Canceled) {
		log.Fatal(err)
	}
}

// run serves the log until ctx ends, and then deletes it.
func run(ctx context.Context, w io.Writer) error {
	dir, err := os.MkdirTemp("", "scittd-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	s := newStory()
	first, err := s.policy(false)
	if err != nil {
		return err
	}
	// The log reads the story's clock, so that two weeks pass in a moment.
	in, err := instance.OpenOrCreate(ctx, instance.Config{DataDir: dir, Origin: "log.acme.example", Policy: first, Now: s.now})
	if err != nil {
		return err
	}
	defer in.Close()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	open := access.New(in.Store, access.Config{})
	handler := in.Server(server.Config{Access: open, Console: in.Console(open, slog.Default())})
	web := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second}
	go func() { _ = web.Serve(listener) }() // it ends with Close
	defer web.Close()

	url := "http://" + listener.Addr().String()
	sights, err := s.tell(ctx, url)
	if err != nil {
		return err
	}
	fmt.Fprintf(w, "A throwaway log holds two weeks of a made-up company's agents.\n\n")
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, sight := range sights {
		fmt.Fprintf(table, "  %s\t%s%s\n", sight.what, url, sight.path)
	}
	if err := table.Flush(); err != nil {
		return err
	}
	fmt.Fprintf(w, "\nFrom a terminal: scitt-cli query --url %s\nPress Ctrl-C to stop the log and delete it.\n", url)
	<-ctx.Done()
	return nil
}
