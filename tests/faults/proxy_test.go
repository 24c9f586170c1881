//go:build linux

package faults_test

import (
	"bytes"
	"context"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/scittd/scittd/internal/testenv"
)

// A proxy is a network between a replica and PostgreSQL that fails on cue.
type proxy struct {
	url  string // of the database, through the proxy
	trap atomic.Pointer[trap]
}

// A trap is sprung by the next message to the server that holds its marker.
type trap struct {
	marker string
	// spring passes on what it likes, and says whether the connection lives on.
	spring func(replica, server net.Conn, before, rest []byte) bool
	sprung atomic.Bool
}

func newProxy(t *testing.T, databaseURL string) *proxy {
	listener := testenv.Must(net.Listen("tcp", "127.0.0.1:0"))
	p := &proxy{url: with(via(databaseURL, listener.Addr().String()), "sslmode", "disable")}
	var running sync.WaitGroup
	t.Cleanup(func() { _ = listener.Close(); running.Wait() })
	running.Go(func() {
		for {
			replica, err := listener.Accept()
			if err != nil {
				return
			}
			running.Go(func() { p.relay(t.Context(), replica, host(databaseURL)) })
		}
	})
	return p
}

func (p *proxy) relay(ctx context.Context, replica net.Conn, address string) {
	defer replica.Close()
	server, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	defer server.Close()
	defer context.AfterFunc(ctx, func() { _ = replica.Close() })()
	go func() {
		_, _ = io.Copy(replica, server) // either side may hang up
		_ = replica.Close()
	}()
	for buffer := make([]byte, 1<<20); ; {
		n, err := replica.Read(buffer)
		if err != nil {
			return
		}
		if trap := p.trap.Load(); trap != nil {
			if at := bytes.Index(buffer[:n], []byte(trap.marker)); at >= 0 && p.trap.CompareAndSwap(trap, nil) {
				trap.sprung.Store(true)
				if !trap.spring(replica, server, buffer[:at], buffer[at:n]) {
					return
				}
				continue
			}
		}
		if _, err := server.Write(buffer[:n]); err != nil {
			return
		}
	}
}

// inBatch is a marker inside the write of a batch: it is part of the head, which
// follows the entries.
const inBatch = origin + "\n"

// stall makes the replica fall silent in the middle of a message, until resume.
func (p *proxy) stall(t *testing.T, marker string) (_ *trap, resume func()) {
	stalled, resume := context.WithCancel(t.Context())
	trap := &trap{marker: marker, spring: func(_, server net.Conn, before, rest []byte) bool {
		_, _ = server.Write(before) // the next write fails as well
		<-stalled.Done()
		_, err := server.Write(rest)
		return err == nil
	}}
	p.trap.Store(trap)
	return trap, resume
}

// cut breaks the connection that writes a batch, either before the commit
// reaches the server or before its answer gets back.
func (p *proxy) cut(committed bool) *trap {
	trap := &trap{marker: inBatch, spring: func(replica, server net.Conn, before, rest []byte) bool {
		_ = replica.Close()
		if committed {
			before = append(before, rest...)
		}
		_, _ = server.Write(before) // it is about to be closed anyway
		return false
	}}
	p.trap.Store(trap)
	return trap
}
