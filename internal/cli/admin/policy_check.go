package admin

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/evidence"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/pkg/identity"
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
	wrapper := cli.WrapFlags(cmd)
	now := cmd.Flags().String("now", "", "judge as if registering at this `TIME`")
	resolveWeb := cmd.Flags().Bool("resolve-web", false, "fetch the keys of the did:web issuers that the policy names")
	asJSON := cli.JSONFlag(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		at, err := cli.ParseTimeFlag("now", *now)
		if err != nil {
			return err
		}
		draft, _, err := loadDraftPolicy(args[0])
		if err != nil {
			return err
		}
		if !draft.Administered() {
			cli.Linef(cmd.ErrOrStderr(), "warning: %s lists no administrator whose key is valid for good; scittd init would add one, but policy apply would be refused", args[0])
		}
		web := func(did string) ([]identity.Key, error) {
			return nil, fmt.Errorf("%w: %s was not resolved\nhint: add --resolve-web", identity.ErrUnavailable, did)
		}
		if *resolveWeb {
			web = cli.Web(cmd)
		}
		trial := draft.Try(cmp.Or(at, time.Now()), web)
		if !*asJSON {
			cli.Linef(cmd.OutOrStdout(), "%s is a well-formed policy.", args[0])
		}
		var tried, refusals int
		for s := range wrapper.Submissions(args[1:]) {
			wrapper.Wrap(s)
			result, err := try(trial, s)
			if err = cmp.Or(err, cmd.Context().Err()); err == nil {
				err = result.print(cmd.OutOrStdout(), *asJSON)
			}
			if err != nil {
				return fmt.Errorf("%s: %w", evidence.Place(s.Path, s.Line), err)
			}
			if tried++; result.Reason != "" {
				refusals++
			}
		}
		if tried > 1 && !*asJSON {
			cli.Linef(cmd.OutOrStdout(), "%d admitted, %d refused", tried-refusals, refusals)
		}
		return cli.Status(refusals > 0, false, nil)
	}
	return cmd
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
	// ID is the one that the entry would have.
	ID scitt.Hash `json:"id,omitzero"`
}

// try returns an error only if it could not check.
func try(t *policy.Trial, s *evidence.Submission) (trialResult, error) {
	result := trialResult{File: s.Path, Line: s.Line, Status: "refused"}
	var c *policy.Case
	err := s.Err
	if err == nil {
		result.ID = s.Statement.ID()
		c, err = t.Admit(s.Statement)
	}
	switch refusal, ok := errors.AsType[*policy.Refusal](err); {
	case ok:
		result.Reason, result.Rule, result.Detail = refusal.Reason, refusal.Rule, refusal.Detail
	case evidence.IsBad(err):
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
	cli.Linef(w, "%s: %s", evidence.Place(r.File, r.Line), text)
	return nil
}
