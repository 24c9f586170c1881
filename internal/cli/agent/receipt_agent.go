package agent

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/evidence"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
)

func newAgentReceiptCommand() *cobra.Command {
	d := newReceiptDraft(agentreceipt.Name, "Record an action as the next link of a hash chain",
		"  scitt-cli receipt new agent-receipt --key agent.pem --chain chain.jsonl \\\n    --principal did:web:example.com --action data.api.read --input request.json")
	var c agentreceipt.Claims
	flags := d.cmd.Flags()
	chain := flags.String("chain", "", "chain `FILE` to start or continue; many processes may share it")
	flags.StringVar(&c.Principal, "principal", "", "`ID` of whom the agent acts for (default as in the chain)")
	flags.StringVar(&c.Action, "action", "", "`TYPE` of action, such as filesystem.file.read")
	flags.Var(oneOf(&c.Risk, "low", "medium", "high", "critical"), "risk", "`LEVEL`: low, medium, high or critical (default the taxonomy's)")
	flags.StringVar(&c.System, "system", "", "`NAME` of the system or tool that was acted on")
	flags.StringVar(&c.Resource, "resource", "", "`NAME` of the resource that was acted on")
	parameters := flags.String("input", "", "JSON `FILE` with the action's parameters")
	response := flags.String("output", "", "JSON `FILE` with the response, secrets redacted")
	flags.Var(oneOf(&c.Status, receipt.StatusSuccess, receipt.StatusFailure, receipt.StatusPending), "status", "`STATUS`: success, failure or pending (default success, or failure with --error)")
	flags.StringVar(&c.Error, "error", "", "`TEXT` of what went wrong")
	flags.StringVar(&c.ChainID, "chain-id", "", "`ID` of a new chain (default a random one)")
	flags.StringVar(&c.Session, "session", "", "session `ID` (default as in the chain)")
	flags.StringVar(&c.IdempotencyKey, "idempotency-key", "", "`KEY` that the retries of one operation share")
	flags.StringVar(&c.CorrelationID, "correlation", "", "`ID` that all receipts about one call share")
	flags.StringVar(&c.Reverses, "reverses", "", "`ID` of the earlier receipt whose action this one undoes")
	flags.Var(oneOf(&c.Terminal, agentreceipt.Complete, agentreceipt.Interrupted), "terminal", "end the chain with this `STATUS`: complete or interrupted")
	parent := flags.String("parent", "", "`FILE` whose last receipt delegated this chain's task")
	nextKey := flags.String("next-key", "", "public `KEY` that takes the chain over from the next receipt on")
	d.cmd.MarkFlagsOneRequired("action", "next-key")
	d.cmd.MarkFlagsMutuallyExclusive("chain", "out")
	d.cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		signer, err := cli.LoadSigner(d.key)
		hash := fileHasher{warnings: cmd.ErrOrStderr()}
		c.ParametersHash, c.ResponseHash = hash.json(*parameters, agentreceipt.Hash), hash.json(*response, agentreceipt.Hash)
		if err = errors.Join(err, hash.err); err == nil && *nextKey != "" {
			c.NextKey, err = cli.LoadPublicKey(*nextKey)
		}
		if err == nil && *parent != "" {
			err = delegatedBy(*parent, &c)
		}
		if err != nil {
			return err
		}
		c.Issuer, c.Time = d.agent, d.at
		var made []byte
		next := func(last []byte) (_ []byte, err error) {
			made, err = nextAgentReceipt(signer, last, c)
			return made, err
		}
		if *chain == "" {
			_, err = next(nil)
		} else if err = input.Append(cmd.Context(), *chain, next); err != nil {
			err = fmt.Errorf("%s is unchanged: %w", *chain, err)
		}
		if errors.Is(err, input.ErrMalformed) {
			return evidence.Bad(err)
		}
		return d.write(made, err)
	}
	return d.cmd
}

// nextAgentReceipt signs the receipt that follows last, or with none the first.
func nextAgentReceipt(signer *identity.Signer, last []byte, c agentreceipt.Claims) ([]byte, error) {
	if last == nil {
		return agentreceipt.Sign(signer, c)
	}
	previous, err := agentreceipt.Parse(last)
	if err != nil {
		return nil, evidence.Bad(fmt.Errorf("it does not end in a whole Agent Receipt: %w\nhint: if a crash cut its last line short, remove that line", err))
	}
	return agentreceipt.Continue(signer, previous, c)
}

// delegatedBy links c to the last receipt of a file.
func delegatedBy(path string, c *agentreceipt.Claims) error {
	last, err := input.Last(path)
	if err != nil {
		return fmt.Errorf("--parent: %w", err)
	}
	parent, err := agentreceipt.Parse(last)
	if err != nil {
		return evidence.Bad(fmt.Errorf("%s does not end in an Agent Receipt: %w", path, err))
	}
	s := parent.Summary()
	if c.Principal = cmp.Or(c.Principal, s.Principal); c.Principal != s.Principal {
		return fmt.Errorf("a delegated chain keeps its parent's principal, %s", s.Principal)
	}
	c.Parent = &receipt.Delegation{Signer: s.Signer, Chain: s.Chain.ID, Receipt: s.ID}
	return nil
}
