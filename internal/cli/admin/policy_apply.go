package admin

import (
	"fmt"
	"iter"
	"time"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/evidence"
	"github.com/scittd/scittd/internal/evidence/fetch"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/pkg/client"
)

func policyApplyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "apply --key FILE POLICY",
		Short: "Replace the policy with a document",
		Long: `Replace the policy with a document.

A document that would bring back a revoked, expired or removed key may be a stale
copy. It is refused, unless --replaces names the policy in force.`,
		Example: "  scitt-cli policy apply --key admin.pem policy.yaml",
		Args:    cli.Args(1, 1),
	}
	u := policyUpdateFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		draft, document, err := loadDraftPolicy(args[0])
		if err != nil {
			return err
		}
		return u.run(cmd, func(c *client.Client, text []byte) ([]byte, error) {
			current, err := policy.Parse(text)
			if err != nil {
				return nil, fmt.Errorf("the log's %w", err)
			}
			if current.Strict() && !draft.Strict() {
				cli.Linef(cmd.ErrOrStderr(), "warning: %s has version 1, and so drops the stricter rules of the policy in force", args[0])
			}
			if u.replaces != "" || !draft.Administered() { // the log refuses the latter, and says why
				return document, nil
			}
			back, err := draft.Reinstates(current, policies(cmd, c), time.Now())
			if back != "" {
				err = evidence.Bad(fmt.Errorf("%s would bring back %s, so it may be a stale copy\n"+
					"hint: start again from: scitt-cli policy show; or, if that is meant, add --replaces with the ID that it prints", args[0], back))
			}
			return document, err
		})
	}
	return cmd
}

// policies yields all that a log has had, newest first.
func policies(cmd *cobra.Command, c *client.Client) iter.Seq2[*policy.Policy, error] {
	return func(yield func(*policy.Policy, error) bool) {
		for logged, err := range fetch.PolicyLineage(cmd.Context(), c) {
			var p *policy.Policy
			if err == nil {
				p, err = policy.FromStatement(logged.Statement)
			}
			if !yield(p, err) {
				return
			}
		}
	}
}
