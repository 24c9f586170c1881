package browser

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
)

// signIn answers the form that stands in for a page.
func (b tab) signIn(token string) int {
	b.t.Helper()
	b.want(heading, "Sign in")
	return b.load(chromedp.SendKeys(chromedp.CSS("[name=token]"), token+kb.Enter))
}

func TestSignInWithoutScript(t *testing.T) {
	l := startLog(t, "")
	l.Fill("ours/a", 1)
	l.Fill("theirs/b", 1)
	token := l.Token("read:ours/")
	// This proxy ends TLS, and adds no header to say so.
	proxy := httptest.NewTLSServer(httputil.NewSingleHostReverseProxy(testenv.Must(url.Parse(l.URL))))
	t.Cleanup(proxy.Close)
	b := newTab(t)
	testenv.Must(chromedp.Call(b.ctx, emulation.SetScriptExecutionDisabled, emulation.SetScriptExecutionDisabledParams{Value: true}))
	for site, secure := range map[string]bool{l.URL: false, proxy.URL: true} {
		b.open(site + "/console/search?action=summarise")
		if wrong, right := b.signIn("wrong"), b.signIn(token); wrong != http.StatusUnauthorized || right != http.StatusOK {
			t.Fatalf("a wrong token gives %d, and the right one %d", wrong, right)
		}
		b.want("location.href", site+"/console/search?action=summarise")
		b.want(`document.querySelectorAll(".event").length`, "1")
		b.want("document.cookie", "")
		cookies := testenv.Must(chromedp.Call(b.ctx, network.GetCookies, network.GetCookiesParams{})).Cookies
		if len(cookies) != 1 || cookies[0].Secure != secure {
			t.Errorf("%s set the cookies %v", site, cookies)
		}

		b.load(chromedp.SendKeys(chromedp.CSS("[name=feed]"), "ours/a"+kb.Enter))
		b.want("location.search", "?action=summarise&feed=ours%2Fa")
		b.load(chromedp.Click(chromedp.CSS("a.entry")))
		b.want(heading, "Entry 1")
		b.want(`[...document.querySelectorAll(".copy")].some(button => button.checkVisibility())`, "false")
		b.load(chromedp.Click(chromedp.CSS(".session button")))
		b.want(heading, "Sign in")
	}
}

func TestKeyboardAlone(t *testing.T) {
	l := startLog(t, "")
	agent := testlog.Key()
	id := l.Add(testlog.Wrap(agent, "a", testlog.Outcome(agent))).ID.String()
	b := newTab(t)
	tabTo := func(selector string) {
		t.Helper()
		for range 40 {
			b.do(chromedp.KeyEvent(kb.Tab))
			b.want("getComputedStyle(document.activeElement).outlineStyle", "solid")
			if eval[bool](b, "document.activeElement.matches('"+selector+"')") {
				return
			}
		}
		t.Fatalf("Tab does not reach %s", selector)
	}
	b.open(l.URL)
	tabTo(".skip")
	b.do(chromedp.KeyEvent(kb.Enter))
	b.want("document.activeElement.id", "main")
	// KeyEvent would type the slash even if the page prevents that, as no keyboard does.
	testenv.Must(chromedp.Call(b.ctx, input.DispatchKeyEvent, input.DispatchKeyEventParams{Type: "keyDown", Key: "/", Text: "/"}))
	b.load(chromedp.KeyEvent(id + kb.Enter))
	b.want(heading, "Entry 1")

	// What is shown short is copied whole.
	tabTo("dd .copy")
	b.want(`document.activeElement.previousSibling.textContent.includes("…")`, "true")
	b.do(chromedp.KeyEvent(kb.Enter), chromedp.WaitReady(chromedp.CSS(".copied")))
	if got := b.clipboard(l.URL); got != agent.DID() {
		t.Errorf("copied %q, want %q", got, agent.DID())
	}
	b.do(chromedp.KeyEvent(kb.Tab, chromedp.KeyModifiers(kb.ModifierShift)))
	b.load(chromedp.KeyEvent(kb.Enter))
	b.want("location.pathname", "/console/agent")
}

func TestServiceHasBothThemes(t *testing.T) {
	service := testbin.Serve(t, testdb.SQLite(t))
	b := newTab(t)
	b.open(service.URL)
	b.want(heading, "Overview")
	for scheme, dark := range map[string]bool{"light": false, "dark": true} {
		features := []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}
		testenv.Must(chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: features}))
		if red := eval[int](b, `+getComputedStyle(document.body).backgroundColor.match(/\d+/)[0]`); (red < 128) != dark {
			t.Errorf("the %s theme's background has %d of red", scheme, red)
		}
	}
}
