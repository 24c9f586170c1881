package log_test

import (
	"context"
	"errors"
	"testing"

	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/instance"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/scitt"
)

func TestAbandonedStatementsCannotFillMemory(t *testing.T) {
	in := testenv.Must(instance.OpenOrCreate(t.Context(), instance.Config{DataDir: t.TempDir()}))
	defer in.Close()
	gone, cancel := context.WithCancel(t.Context())
	cancel()
	hanging, resume := context.WithCancel(t.Context())
	defer resume()
	refused := errors.New("refused")
	large := &log.Submission{ID: scitt.Hash{1}, Content: row.Content{Statement: make([]byte, 1<<20)}, Admit: func(log.Slot) error {
		<-hanging.Done()
		return refused
	}}
	taken := 0
	for range 1000 {
		if _, err := in.Log.Append(gone, large); !errors.Is(err, log.ErrBusy) {
			taken++
		}
	}
	if taken != 64 {
		t.Errorf("the queue took %d MiB, want 64", taken)
	}

	resume()
	_, err := in.Log.Append(t.Context(), &log.Submission{ID: large.ID, Admit: large.Admit}) // behind all the others
	testenv.WantError(t, err, "refused")
	for range 100 {
		_, err := in.Log.Append(t.Context(), large)
		testenv.WantError(t, err, "refused")
	}
}
