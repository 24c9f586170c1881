package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
)

func policyCheckCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "check POLICY [FILE...]",
		Short: "Check a draft policy, and try statements against it, with no server",
		Long: `Check a draft policy, and try statements against it, with no server.

A FILE is anything that register takes, and is wrapped as register would wrap
it. The files are judged in order, as by a new log with this policy.`,
		Example: `  scitt-cli policy check policy.yaml
  scitt-cli policy check --key agent.pem --feed acme/support-bot policy.yaml receipts.jsonl`,
		Args: cli.Args(1, -1),
	}
	reader := &submissionReader{envelope: envelopeFlags(cmd)}
	now := cmd.Flags().String("now", "", "judge as if registering at this `TIME`")
	resolveWeb := cmd.Flags().Bool("resolve-web", false, "fetch the keys of the did:web issuers that the policy names")
	asJSON := jsonFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		at, err := parseTimeFlag("now", *now)
		if err != nil {
			return err
		}
		draft, _, err := loadDraftPolicy(args[0])
		if err != nil {
			return err
		}
		if !draft.Administered() {
			cli.Linef(cmd.ErrOrStderr(), "warning: %s lists no administrator; scittd init would add one, but policy apply would be refused", args[0])
		}
		trial := &policyTrial{policy: draft, at: cmp.Or(at, time.Now()), firsts: map[receiptKey]scitt.Hash{}, handovers: map[[2]string][]api.ResolvedKey{}}
		trial.web = func(did string) ([]identity.Key, error) {
			return nil, fmt.Errorf("%w: %s was not resolved\nhint: add --resolve-web", identity.ErrUnavailable, did)
		}
		if *resolveWeb {
			web := identity.NewWeb(nil)
			trial.web = func(did string) ([]identity.Key, error) { return web.Resolve(cmd.Context(), did) }
		}
		if !*asJSON {
			cli.Linef(cmd.OutOrStdout(), "%s is a well-formed policy.", args[0])
		}
		var tried, refusals int
		for path, err := range input.Paths(args[1:]) {
			for s := range reader.read(path, err) {
				reader.wrap(s)
				result, err := trial.judge(s)
				if err = cmp.Or(err, cmd.Context().Err()); err == nil {
					err = result.print(cmd.OutOrStdout(), *asJSON)
				}
				if err != nil {
					return fmt.Errorf("%s: %w", place(s.path, s.line), err)
				}
				if tried++; result.Reason != "" {
					refusals++
				}
			}
		}
		if tried > 1 && !*asJSON {
			cli.Linef(cmd.OutOrStdout(), "%d admitted, %d refused", tried-refusals, refusals)
		}
		if refusals > 0 {
			return cli.Exit(cli.ExitBad)
		}
		return nil
	}
	return cmd
}

// A policyTrial judges statements, and remembers of them what a log would.
type policyTrial struct {
	policy *policy.Policy
	at     time.Time
	web    func(did string) ([]identity.Key, error)
	firsts map[receiptKey]scitt.Hash
	// handovers is by signer and chain.
	handovers map[[2]string][]api.ResolvedKey
}

// A receiptKey is the same for a receipt and its repeats.
type receiptKey struct {
	digest     string
	unverified bool
}

// A trialResult is what a log would answer.
type trialResult struct {
	File       string        `json:"file"`
	Line       int           `json:"line,omitzero"`
	Status     string        `json:"status"`
	Reason     policy.Reason `json:"reason,omitempty"`
	Rule       string        `json:"rule,omitempty"`
	Detail     string        `json:"detail,omitempty"`
	Flagged    bool          `json:"flagged,omitzero"`
	Unverified bool          `json:"unverified,omitzero"`
}

// judge returns an error only if it could not check.
func (t *policyTrial) judge(s *submission) (trialResult, error) {
	result := trialResult{File: s.path, Line: s.line, Status: "refused"}
	var c *policy.Case
	err := s.err
	if err == nil {
		c, err = t.policy.Examine(s.statement, policy.Sources{Web: t.web, Handovers: t.handedOver}, t.at)
	}
	if err == nil && c.Summary != nil {
		err = t.remember(c)
	}
	switch refusal, ok := errors.AsType[*policy.Refusal](err); {
	case ok:
		result.Reason, result.Rule, result.Detail = refusal.Reason, refusal.Rule, refusal.Detail
	case cli.IsBad(err):
		result.Reason, result.Detail = policy.Malformed, err.Error()
	case err != nil:
		return result, err
	default:
		result.Status, result.Unverified = "admitted", c.Unverified
		if c.Breach != nil {
			result.Flagged, result.Detail = true, c.Breach.Error()
		}
	}
	return result, nil
}

func (t *policyTrial) remember(c *policy.Case) error {
	s, key := c.Summary, receiptKey{c.Summary.Digest, c.Unverified}
	if first, seen := t.firsts[key]; !seen {
		t.firsts[key] = c.Statement.ID()
	} else if first != c.Statement.ID() && c.RefusesRepeat() {
		return policy.Refusef(policy.Repeat, "the policy refuses repeats, and this receipt came before in the statement %s", first)
	}
	if s.Chain != nil && s.Chain.NextKey != nil && !c.Unverified {
		chain := [2]string{s.Signer, s.Chain.ID}
		t.handovers[chain] = append(t.handovers[chain], api.ResolvedKey{Identity: s.Signer, Key: s.Chain.NextKey.DID()})
	}
	return nil
}

func (t *policyTrial) handedOver(s receipt.Summary) iter.Seq2[api.ResolvedKey, error] {
	return func(yield func(api.ResolvedKey, error) bool) {
		for _, key := range slices.Backward(t.handovers[[2]string{s.Signer, s.Chain.ID}]) {
			if !yield(key, nil) {
				return
			}
		}
	}
}

func (r trialResult) print(w io.Writer, asJSON bool) error {
	if asJSON {
		return cli.JSON(w, r)
	}
	text := r.Status
	if r.Unverified {
		text += ", marked as unverified"
	}
	if r.Flagged {
		text += ", and flagged: " + r.Detail
	} else if r.Reason != "" {
		text += fmt.Sprintf(" (%s): %s", cmp.Or(r.Rule, string(r.Reason)), r.Detail)
	}
	cli.Linef(w, "%s: %s", place(r.File, r.Line), text)
	return nil
}
