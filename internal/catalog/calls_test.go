package catalog_test

import (
	"fmt"
	"testing"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt/sep2787"
)

func TestCalls(t *testing.T) {
	eachScene(t, func(t *testing.T, s scene) {
		issuer := func() sep2787.Issuer { return sep2787.Issuer{Signer: testenv.Must(identity.Generate(identity.P256))} }
		gateway, server, stranger := issuer(), issuer(), issuer()
		issued := s.now()
		attest := func(by sep2787.Issuer, nonce string) []byte {
			call := sep2787.ToolCall{Name: "search", Args: testenv.Must(sep2787.CommitDigest([]byte("{}")))}
			return testenv.Must(sep2787.SignAttestation(by, sep2787.Request{Subject: "agent", Intent: "look", Calls: []sep2787.ToolCall{call}, Nonce: nonce, IssuedAt: issued}))
		}
		answer := func(by sep2787.Issuer, attestation []byte) []byte {
			return testenv.Must(sep2787.SignReceipt(by, testenv.Must(sep2787.ParseAttestation(attestation)), sep2787.Outcome{Status: sep2787.Executed}))
		}
		for nonce, by := range map[string]sep2787.Issuer{"own": gateway, "server": server, "stranger": stranger, "mac": {ID: "did:agent:x", Secret: []byte("0123456789abcdef0123456789abcdef")}} {
			attestation := attest(gateway, nonce)
			reply := answer(by, attestation)
			s.put("receipts", reply)
			s.put("receipts/again", reply)
			s.put("asked", attestation)
			s.put("asked", append(attestation, '\n'))
		}
		s.put("asked", attest(gateway, "nonce"))
		s.put("receipts", answer(gateway, attest(stranger, "nonce"))) // the same nonce, but another attestation
		twin := attest(gateway, "twin")
		s.put("asked", attest(gateway, "twin")) // the same text under another signature comes first
		s.put("asked", twin)
		s.put("receipts", answer(gateway, twin))

		states := func(q api.CallQuery) map[string]string {
			found := map[string]string{}
			for q.Feed, q.Limit = "asked", 2; ; {
				page := testenv.Must(s.Client.Calls(s.ctx, q))
				for _, call := range page.Calls {
					found[call.Attestation.Invocation] += fmt.Sprint(call.State, " ", len(call.Receipts))
				}
				if q.Cursor = page.Next; q.Cursor == "" {
					return found
				}
			}
		}
		want := map[string]string{"own": "answered 1", "twin": "answered 1", "server": "unconfirmed 1", "stranger": "unconfirmed 1", "mac": "unconfirmed 1", "nonce": "unanswered 0"}
		same(t, "all", states(api.CallQuery{}), want)
		delete(want, "own")
		delete(want, "twin")
		same(t, "open, with an unverified answerer", states(api.CallQuery{Open: true, Answerer: "did:agent:x"}), want)
		delete(want, "server")
		same(t, "open, with the server as answerer", states(api.CallQuery{Open: true, Answerer: server.Signer.DID()}), want)

		own := testenv.Must(s.Client.Invocation(s.ctx, "own", ""))
		same(t, "entries, each once", len(own.Entries), 2)
		same(t, "state", own.Calls[0].State, api.Answered)
		scoped := testenv.Must(s.reader("read:asked").Invocation(s.ctx, "own", ""))
		same(t, "in a scope without the receipt", fmt.Sprint(len(scoped.Entries), scoped.Calls[0].State), "1unanswered")
	})
}
