package agentreceipt_test

import (
	"fmt"
	"slices"

	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
)

func Example() {
	agent, _ := identity.Generate(identity.Ed25519)
	response := []byte(`{"queued": true}`)
	parametersHash, _ := agentreceipt.Hash([]byte(`{"to": "team@example.com"}`))
	responseHash, _ := agentreceipt.Hash(response)
	data, _ := agentreceipt.Sign(agent, agentreceipt.Claims{
		Principal:      "did:web:example.com",
		Action:         "communication.email.send",
		ParametersHash: parametersHash,
		ResponseHash:   responseHash,
	})

	r, _ := agentreceipt.Parse(data)
	summary := r.Summary()
	report := r.Verify(receipt.Options{Responses: map[string][]byte{summary.ID: response}})
	fmt.Println(summary.Risk, report.Verdict(), report.Check(agentreceipt.CheckResponse).Result)
	// Output: high valid passed
}

// An agent creates a file, undoes that, and ends its chain.
func ExampleContinue() {
	agent, _ := identity.Generate(identity.Ed25519)
	first, _ := agentreceipt.Sign(agent, agentreceipt.Claims{Principal: "did:web:example.com", Action: "filesystem.file.create"})
	previous, _ := agentreceipt.Parse(first)
	second, _ := agentreceipt.Continue(agent, previous, agentreceipt.Claims{
		Action:   "filesystem.file.create",
		Reverses: previous.Summary().ID,
		Terminal: agentreceipt.Complete,
	})

	for _, chain := range [][][]byte{{first, second}, {second}} {
		result := agentreceipt.VerifyChain(slices.Values(chain), agentreceipt.ChainOptions{})
		fmt.Println(result.Length, result.Status, result.Report.Err())
	}
	// Output:
	// 2 complete <nil>
	// 1 complete chain: broken at index 0: the chain starts at sequence 2, not 1
}

func ExampleContinue_keyRotation() {
	oldKey, _ := identity.Generate(identity.Ed25519)
	newKey, _ := identity.Generate(identity.Ed25519)
	first, _ := agentreceipt.Sign(oldKey, agentreceipt.Claims{Principal: "did:web:example.com", NextKey: newKey.Public()})
	previous, _ := agentreceipt.Parse(first)
	second, _ := agentreceipt.Continue(newKey, previous, agentreceipt.Claims{Action: "data.api.read"})

	agentreceipt.VerifyChain(slices.Values([][]byte{first, second}), agentreceipt.ChainOptions{
		Each: func(r agentreceipt.ReceiptResult) { fmt.Println(r.Index, r.Summary.Action, r.Report.Verdict()) },
	})
	// Output:
	// 0 agent.key.rotate valid
	// 1 data.api.read valid
}

func ExampleVerifyChain_delegation() {
	planner, _ := identity.Generate(identity.Ed25519)
	worker, _ := identity.Generate(identity.Ed25519)
	parent, _ := agentreceipt.Sign(planner, agentreceipt.Claims{Principal: "did:web:example.com", Action: "system.application.launch"})
	r, _ := agentreceipt.Parse(parent)
	handover := r.Summary()
	child, _ := agentreceipt.Sign(worker, agentreceipt.Claims{
		Principal: handover.Principal,
		Action:    "data.api.read",
		Parent:    &receipt.Delegation{Signer: handover.Signer, Chain: handover.Chain.ID, Receipt: handover.ID},
	})

	result := agentreceipt.VerifyChain(slices.Values([][]byte{child}), agentreceipt.ChainOptions{Parent: slices.Values([][]byte{parent})})
	fmt.Println(result.Report.Verdict(), result.Report.Check(agentreceipt.CheckDelegation).Result)
	// Output: valid passed
}
