package agentreceipt

import (
	"slices"
	"testing"

	"github.com/scittd/scittd/pkg/receipt"
)

func TestWhatTheSDKsSignDrawsNoWarning(t *testing.T) {
	agent := newKey()
	plain := one(agent, Claims{Risk: "medium"})
	const granted = `, "granted_at": "2026-01-01T00:00:00Z"}`
	for name, data := range map[string][]byte{
		"no tool":     edit(plain, ".action.type", `"unknown"`),
		"a tool":      edit(edit(plain, ".action.type", `"unknown"`), ".action.tool_name", `"lookup"`),
		"no scopes":   edit(plain, ".authorization", `{"scopes": []`+granted),
		"a tool type": edit(edit(plain, ".action.type", `"mcp.crm.lookup"`), ".action.tool_name", `"lookup"`),
	} {
		t.Run(name, func(t *testing.T) {
			// Python writes nulls that it has not signed.
			sent := edit(edit(resign(agent, data), ".intent", "null"), ".chain.terminal", "null")
			report := parse(sent).Verify(receipt.Options{})
			wantValid(t, report)
			if remarked := len(report.Remarks) == 1 && report.Remarks[0].Code == WarnUnknownActionType; remarked != (name == "a tool type") {
				t.Errorf("got the remarks %v", report.Remarks)
			}
			wantFault(t, parse(edit(sent, ".action.tool_name", `"erase"`)).Verify(receipt.Options{}), receipt.Invalid, receipt.CheckSignature, CodeInvalidSignature)
		})
	}
	wantValid(t, parse(resign(agent, edit(plain, ".authorization", `{"scopes": null`+granted))).Verify(receipt.Options{}), WarnSignedNulls)
}

func TestHousekeepingNeedsNoDelegatedPrincipal(t *testing.T) {
	const nobody = "did:user:unknown"
	boss, daemon, next := newKey(), newKey(), newKey()
	parent := one(boss, Claims{})
	s := parse(parent).Summary()
	link := &receipt.Delegation{Signer: s.Signer, Chain: s.Chain.ID, Receipt: s.ID}
	start := extend(nil, daemon, Claims{Parent: link})
	rotation, closing := Claims{Principal: daemon.DID(), NextKey: next.Public()}, Claims{Principal: nobody, Action: interruptAction, Terminal: Interrupted}
	verify := func(chain [][]byte) receipt.Report {
		return VerifyChain(slices.Values(chain), ChainOptions{Parent: slices.Values([][]byte{parent})}).Report
	}
	wantValid(t, verify(extend(extend(start, daemon, rotation), next, Claims{Principal: user}, closing)))
	wantValid(t, verify(extend(nil, daemon, Claims{Parent: link, Principal: nobody, Action: dropAction}, Claims{Principal: user})))
	for _, c := range []Claims{
		{Principal: nobody},
		{Principal: nobody, Terminal: Interrupted},
		{Principal: nobody, Action: interruptAction},
		{Principal: daemon.DID(), Action: rotateAction},
		{Principal: daemon.DID(), Action: read, NextKey: next.Public()},
		{Principal: "did:user:other", Action: interruptAction, Terminal: Interrupted},
	} {
		wantFault(t, verify(extend(start, daemon, c)), receipt.Invalid, CheckDelegation, "")
	}
}

func TestALaterVersionLeavesAChainUnchecked(t *testing.T) {
	chain := extend(nil, newKey(), Claims{}, Claims{}, Claims{}, Claims{})
	chain[1] = edit(chain[1], "version", `"0.9.0"`)
	wantFault(t, VerifyChain(slices.Values(chain), ChainOptions{}).Report, receipt.Unverified, CheckSchema, "")
	chain[3] = edit(chain[3], ".outcome.status", `"failure"`)
	wantFault(t, VerifyChain(slices.Values(chain), ChainOptions{}).Report, receipt.Invalid, receipt.CheckSignature, CodeInvalidSignature)
}
