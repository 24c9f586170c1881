package browser

import (
	"crypto"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/receipt/xaip"
	"github.com/scittd/scittd/pkg/scitt"
)

// hostile would break out of text, attributes and SVG, turn the text around, and
// widen the page. Its markup is at both ends, since the console keeps only those.
var hostile = `"'><x-y>` + "\u202e" + `</pre></title></svg><script>alert(1)</script><img src=x onerror=alert(1)>` + strings.Repeat("W", 150) + "\u2066" + `"'><x-y>`

// fillHostile puts hostile in every field that users control, and returns the
// pages that must show it.
func fillHostile(t *testing.T) (*testlog.Log, []string) {
	key, agent := testlog.Key(), "did:x:"+hostile
	policy := fmt.Sprintf(`version: 1
issuers:
  - {id: %q, feeds: ["*"], relays: ["*"], keys: [{key: %q}]}
  - {id: "did:key:*", feeds: ["*"]}
feeds: [{match: "*", fingerprint: {on_breach: flag}, receipts: {allow_unverified: true}}]
`, agent, key.DID())
	l := startLog(t, policy)
	statement := func(payload []byte) *scitt.Statement {
		f := testenv.Must((&fingerprint.Fingerprint{CCS: 0.5, SessionID: hostile, Time: time.Now()}).Encode())
		return testenv.Must(scitt.Sign(key, scitt.Header{Issuer: agent, Feed: hostile, ContentType: hostile, Fingerprint: f}, payload))
	}
	query := url.QueryEscape(hostile)
	pages := []string{
		"/", "/console/search", "/console/feeds", "/console/agents", "/console/refusals", "/console/policy",
		"/console/agent?agent=did:x:" + query, "/console/chain?chain=" + query, "/console/chain?chain=child" + query,
		"/console/search?feed=" + query + "&session=" + query, "/console/search?since=" + query, "/console/find?q=no" + query,
	}
	add := func(s *scitt.Statement) { pages = append(pages, "/console/entries/"+l.Add(s).ID.String()) }
	for i, signer := range []string{agent, agent, "did:unknown:" + hostile} {
		add(statement(testenv.Must(outcome.Sign(key, outcome.Claims{
			AgentID: signer, InvocationID: hostile, Action: hostile, CredentialRef: hostile, InputsHash: outcome.Hash(nil), OutputsHash: outcome.Hash([]byte{byte(i)}),
		}))))
	}
	call := testenv.Must(xaip.Sign(key, xaip.Claims{AgentDID: key.DID(), CallerDID: key.DID(), ToolName: hostile, FailureType: hostile, TaskHash: xaip.Hash(nil), ResultHash: xaip.Hash(nil)}))
	add(statement(fmt.Appendf(nil, `{%q:1,%s`, hostile, call[1:])))
	pages = append(pages, "/console/agent?agent="+key.DID())

	claims := agentreceipt.Claims{Issuer: agent, ChainID: hostile, Principal: agent, Session: hostile, Action: hostile, Resource: hostile, Error: hostile, IdempotencyKey: hostile}
	add(statement(testenv.Must(agentreceipt.Sign(key, claims))))
	l.Add(statement(testenv.Must(agentreceipt.Sign(key, claims)))) // a fork
	claims.ChainID, claims.Parent = "child"+hostile, &receipt.Delegation{Signer: agent, Chain: hostile, Receipt: "urn:receipt:" + hostile}
	l.Add(statement(testenv.Must(agentreceipt.Sign(key, claims))))

	add(statement([]byte(strings.Repeat(hostile, 1000))))
	add(statement([]byte{0xff, 0}))
	add(testenv.Must(scitt.Sign(key, scitt.Header{Feed: "hashed", PayloadHash: crypto.SHA256, Location: "javascript:" + hostile}, make([]byte, 32))))
	erasure := testenv.Must(l.Client.Erase(t.Context(), l.Admin(), l.Add(statement([]byte("erased"))).ID, hostile))
	pages = append(pages, "/console/entries/"+erasure.ID.String())

	add(l.PolicyUpdate(policy + fmt.Sprintf("rules: [{name: none, require: 'false', message: %q}]\n", hostile)))
	_, err := l.Client.Register(t.Context(), statement([]byte("refused")))
	testenv.WantError(t, err, "<x-y>")
	return l, pages
}

// faults lists what is wrong with the page in the browser.
const faults = `Object.entries({
	"the text is not shown": !document.body.textContent.includes("<x-y>"),
	"markup became an element": document.querySelector("x-y, body script, main img, [onerror]"),
	"a link leaves the site": [...document.querySelectorAll("a")].some(a => !/^[/#](?!\/)/.test(a.getAttribute("href"))),
	"a direction control is live": /[\u202a-\u202e\u2066-\u2069]/.test(document.title + document.body.textContent),
	"the page scrolls sideways": document.documentElement.scrollWidth > document.documentElement.clientWidth,
	"a control has no name": [...document.querySelectorAll("a, button, select, input:not([type=hidden])")].some(e => !e.labels?.length && !e.ariaLabel && !e.textContent.trim()),
}).filter(([, found]) => found).map(([fault]) => fault)`

func TestUsersTextStaysText(t *testing.T) {
	l, pages := fillHostile(t)
	b := newTab(t)
	for _, page := range pages {
		if status := b.open(l.URL + page); status >= http.StatusInternalServerError {
			t.Errorf("%.60s: status %d", page, status)
		}
		eval[bool](b, `document.querySelectorAll("details").forEach(d => d.open = true), true`)
		for _, width := range []int64{320, 800, 1280} {
			b.do(chromedp.EmulateViewport(width, 700))
			if found := eval[[]string](b, faults); len(found) > 0 {
				t.Errorf("%.60s at %d pixels: %q", page, width, found)
			}
		}
	}

	// What is spelled out on the page is still copied, and searched for, as it is.
	b.open(l.URL + "/console/feeds")
	b.do(chromedp.Click(chromedp.CSS(".copy")), chromedp.WaitReady(chromedp.CSS(".copied")))
	if got := b.clipboard(l.URL); got != hostile {
		t.Errorf("copied %q", got)
	}
	b.load(chromedp.Click(chromedp.CSS(".id a")))
	b.load(chromedp.Click(chromedp.CSS("button.primary")))
	b.want(`new URLSearchParams(location.search).get("feed")`, hostile)
}
