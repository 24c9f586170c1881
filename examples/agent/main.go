// Command agent shows an agent that records its actions, and an orchestrator
// that checks what the agent returns against its own invocation.
//
//	go run ./examples/agent -log agent.log                             the local log
//	go run ./examples/agent -url http://127.0.0.1:8080                 the service
//	go run ./examples/agent -log agent.log -url http://127.0.0.1:8080  both, synced in the background
package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"log"
	"os"
	"time"

	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/recorder"
)

func main() {
	logPath := flag.String("log", "", "local log `file`")
	url := flag.String("url", "", "`URL` of a scittd service")
	keyPath := flag.String("key", "agent.pem", "`file` with the agent's key, which is made if need be")
	flag.Parse()
	if *logPath == "" && *url == "" {
		log.Fatal("give -log, -url or both")
	}
	if err := run(context.Background(), os.Stdout, *keyPath, *logPath, *url); err != nil {
		log.Fatal(err)
	}
}

// A subAgent does work for others, and returns a receipt with each result.
type subAgent struct{ recorder *recorder.Recorder }

func (s subAgent) capitalise(ctx context.Context, invocation string, text []byte) (output, receipt []byte, err error) {
	output = bytes.ToUpper(text)
	recorded, err := s.recorder.Record(ctx, recorder.Action{Invocation: invocation, Name: "capitalise", Input: text, Output: output})
	return output, recorded.Receipt, err
}

// orchestrate knows only the sub-agent's identity, and what it asked for.
func orchestrate(ctx context.Context, w io.Writer, worker subAgent, workerID string) error {
	asked := recorder.Action{Invocation: rand.Text(), Name: "capitalise", Input: []byte("valve 3 is closed")}
	output, receipt, err := worker.capitalise(ctx, asked.Invocation, asked.Input)
	if err != nil {
		return err
	}
	asked.Output = output
	if err := asked.Check(receipt, workerID, nil); err != nil {
		return err
	}
	fmt.Fprintf(w, "accepted: %s\n", output)

	altered, replayed := asked, asked
	altered.Output = []byte("VALVE 3 IS OPEN")
	replayed.Invocation = rand.Text()
	fmt.Fprintln(w, "an altered output:", altered.Check(receipt, workerID, nil))
	fmt.Fprintln(w, "an answer to another request:", replayed.Check(receipt, workerID, nil))
	return nil
}

func run(ctx context.Context, w io.Writer, keyPath, logPath, url string) error {
	key, err := loadKey(keyPath)
	if err != nil {
		return err
	}
	config := recorder.Config{Key: key.Crypto(), Log: logPath, Feed: "example/agent"}
	if url != "" {
		if config.Service, err = client.New(client.Config{URL: url, Token: os.Getenv("SCITT_TOKEN")}); err != nil {
			return err
		}
	}
	r, err := recorder.Open(config)
	if err != nil {
		return err
	}
	defer r.Close()
	if err := orchestrate(ctx, w, subAgent{r}, key.DID()); err != nil || logPath == "" {
		return err
	}
	if _, err := r.Seal(key.Crypto()); err != nil {
		return err
	}
	fmt.Fprintf(w, "check the log with: scitt-cli local verify --log %s --seal-key %s\n", logPath, key.DID())
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	if err := r.Sync(ctx); err != nil {
		fmt.Fprintln(w, "not synced yet, and the next run will go on:", err)
	}
	return nil
}

func loadKey(path string) (*identity.Signer, error) {
	if data, err := os.ReadFile(path); err == nil {
		return identity.ParseSigner(data)
	} else if !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	key, err := identity.Generate(identity.Ed25519)
	if err != nil {
		return nil, err
	}
	data, err := key.PEM()
	if err != nil {
		return nil, err
	}
	return key, os.WriteFile(path, data, 0o600)
}
