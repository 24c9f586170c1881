// Package browser tests the console in headless Chromium.
package browser

import (
	"context"
	"log/slog"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/scittd/scittd/internal/instance"
	"github.com/scittd/scittd/internal/server"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
)

func startLog(t *testing.T, policy string) *testlog.Log {
	return testlog.Start(t, testdb.SQLite(t), testlog.Options{Policy: policy, Server: func(in *instance.Instance, c *server.Config) {
		c.Console = in.Console(c.Access, slog.Default())
	}})
}

// A tab is the one page of a browser of its own.
type tab struct {
	t   *testing.T
	ctx context.Context
}

// newTab starts Chromium. Whatever a page writes to the browser's console, a
// breach of its Content-Security-Policy for one, fails the test.
func newTab(t *testing.T) tab {
	program, err := exec.LookPath("chromium")
	if err != nil {
		testenv.Missing(t, "the browser tests were left out: install chromium")
	}
	ctx, cancel := context.WithTimeout(context.Background(), 8*time.Minute)
	ctx, stop := chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(program), chromedp.DisableGPU, chromedp.WSURLReadTimeout(2*time.Minute),
		chromedp.IgnoreCertErrors, // the test's own HTTPS proxy signs its own certificate
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-background-networking", true), chromedp.Flag("disable-component-update", true), chromedp.Flag("disable-sync", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	)...)
	ctx, _ = chromedp.NewContext(ctx)
	b := tab{t, ctx}
	messages, done := chromedp.Console(ctx), make(chan struct{})
	go func() {
		defer close(done)
		for m, err := range messages {
			if err != nil {
				return
			}
			refusedOnPurpose := m.Source == "network" && !strings.Contains(m.URL, "/static/") && strings.Contains(m.Text, "status of 4")
			if !refusedOnPurpose && m.Type != "debug" {
				t.Errorf("the browser's console says: %v", m)
			}
		}
	}()
	t.Cleanup(func() {
		stop()
		cancel()
		<-done
	})
	testenv.Must(chromedp.Call(ctx, emulation.SetFocusEmulationEnabled, emulation.SetFocusEmulationEnabledParams{Enabled: true}))
	return b
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	testenv.OK(b.t, chromedp.Do(b.ctx, steps...))
}

// load takes steps that lead to another page, and returns its status.
func (b tab) load(steps ...chromedp.Action[chromedp.Void]) int {
	b.t.Helper()
	response, err := chromedp.RunResponse(b.ctx, steps...)
	testenv.OK(b.t, err)
	return int(response.Status)
}

func (b tab) open(url string) int {
	b.t.Helper()
	response, err := chromedp.Run(b.ctx, chromedp.NavigateResponse(url))
	testenv.OK(b.t, err)
	return int(response.Status)
}

func eval[T any](b tab, expression string) T {
	b.t.Helper()
	v, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](expression, chromedp.EvalAwaitPromise))
	testenv.OK(b.t, err)
	return v
}

func (b tab) want(expression, want string) {
	b.t.Helper()
	if got := eval[string](b, "String("+expression+")"); got != want {
		b.t.Fatalf("%s is %.300q, want %.300q", expression, got, want)
	}
}

const heading = `document.querySelector("h1").textContent`

func (b tab) clipboard(origin string) string {
	b.t.Helper()
	testenv.Must(chromedp.CallBrowser(b.ctx, browser.SetPermission, browser.SetPermissionParams{
		Permission: &browser.PermissionDescriptor{Name: "clipboard-read"}, Setting: browser.PermissionSettingGranted, Origin: origin,
	}))
	return eval[string](b, "navigator.clipboard.readText()")
}
