package console_test

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/access"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
)

// A stalled is the connection of a browser that reads nothing.
type stalled struct {
	http.ResponseWriter
	blocked func()
	cut     chan struct{}
}

func (s stalled) Write([]byte) (int, error) {
	s.blocked()
	<-s.cut
	return 0, os.ErrDeadlineExceeded
}

func (s stalled) SetWriteDeadline(time.Time) error {
	s.cut <- struct{}{}
	return nil
}

func TestSlowDownloadsDoNotHoldEverySlot(t *testing.T) {
	l := testlog.Start(t, testdb.SQLite(t), testlog.Options{})
	l.Fill("f", 1)
	slow, other := l.Token("read"), l.Token("read")
	console := l.Console(access.New(l.Store, access.Config{}), slog.New(slog.DiscardHandler))
	download := func(w http.ResponseWriter, token string) {
		r := httptest.NewRequest(http.MethodGet, "/console/export.csv", nil)
		r.Header.Set("Authorization", "Bearer "+token)
		console.ServeHTTP(w, r)
	}
	var blocked, ended sync.WaitGroup
	defer ended.Wait()
	for range 8 {
		blocked.Add(1)
		w := stalled{httptest.NewRecorder(), sync.OnceFunc(blocked.Done), make(chan struct{}, 1)}
		defer close(w.cut)
		ended.Go(func() {
			defer func() { _ = recover() }() // that is how a download is broken off
			defer w.blocked()
			download(w, slow)
		})
	}
	blocked.Wait()
	w := httptest.NewRecorder()
	if download(w, other); w.Code != http.StatusOK || w.Header().Get("Content-Disposition") == "" {
		t.Errorf("status %d: %s", w.Code, w.Body)
	}
}
