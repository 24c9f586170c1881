package agent

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/typed"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/evidence"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt/xaip"
)

// xaipFileFlags gives a command the flags for a call's task and result, and
// returns what hashes them. A file that is not given has the hash "".
func xaipFileFlags(cmd *cobra.Command) func() (task, result string, err error) {
	taskPath := cmd.Flags().String("input", "", "JSON `FILE` with the task")
	resultPath := cmd.Flags().String("output", "", "JSON `FILE` with the result")
	raw := cmd.Flags().Bool("raw", false, "the files are text or binary: hash them byte for byte")
	return func() (string, string, error) {
		hasher := fileHasher{warnings: cmd.ErrOrStderr()}
		hash := func(path string) string {
			if *raw && path != "" {
				return hasher.bytes(path)
			}
			return hasher.json(path, func(data []byte) (string, error) {
				digest, err := xaip.HashJSON(data)
				if err != nil {
					err = fmt.Errorf("%w\nhint: to hash the file byte for byte and not as JSON, add --raw", err)
				}
				return digest, err
			})
		}
		task, result := hash(*taskPath), hash(*resultPath)
		return task, result, hasher.err
	}
}

func newXAIPCommand() *cobra.Command {
	d := newReceiptDraft(xaip.Name, "Record a tool call, which its caller can co-sign",
		"  scitt-cli receipt new xaip --key agent.pem --caller did:web:example.com \\\n    --action translate --input task.json --output result.json --latency 142ms")
	var c xaip.Claims
	flags := d.cmd.Flags()
	flags.StringVar(&c.CallerDID, "caller", "", "the caller's `DID` (default the agent's own)")
	flags.StringVar(&c.ToolName, "action", "", "`NAME` of the tool")
	hashes := xaipFileFlags(d.cmd)
	var latency time.Duration
	flags.Var(typed.SpanFlag(&latency, 0), "latency", "how long the call took, such as 142ms")
	flags.StringVar(&c.FailureType, "failure", "", "the call failed, with this `TYPE`: timeout, validation, error or your own")
	d.require("action", "input")
	d.cmd.RunE = func(*cobra.Command, []string) (err error) {
		signer, keyErr := cli.LoadSigner(d.key)
		if c.TaskHash, c.ResultHash, err = hashes(); err != nil || keyErr != nil {
			return errors.Join(keyErr, err)
		}
		c.AgentDID, c.Timestamp = d.agent, d.timestamp("2006-01-02T15:04:05.000Z")
		// Scores count timeouts by this word, so the format's own three are spelled its way.
		if known, err := typed.Choice(c.FailureType, "timeout", "validation", "error"); err == nil {
			c.FailureType = known
		}
		c.Success, c.LatencyMS = c.FailureType == "", latency.Milliseconds()
		return d.write(xaip.Sign(signer, c))
	}
	return d.cmd
}

func cosignCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cosign --key FILE RECEIPT",
		Short: "Add the caller's signature to an XAIP receipt",
		Long: `Add the caller's signature to an XAIP receipt, once the agent's verifies. With
--input or --output, decline a receipt that is about another task or result.`,
		Example: "  scitt-cli receipt cosign --key caller.pem --output result.json --out cosigned.json call.json",
		Args:    cli.Args(1, 1),
	}
	var caller xaip.Caller
	key := cmd.Flags().String("key", "", "the caller's private key `FILE`")
	cmd.Flags().StringVar(&caller.ID, "signer", "", "the caller's `DID` (default the key's did:key)")
	agentKey := cmd.Flags().String("agent-key", "", "the agent's public `KEY`, unless it is a did:key")
	out := cmd.Flags().String("out", input.Stdin, "`FILE` for the co-signed receipt, or -")
	hashes := xaipFileFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		task, result, err := hashes()
		if err != nil {
			return err
		}
		caller.Approve = func(c xaip.Claims) error {
			if cmp.Or(task, c.TaskHash) != c.TaskHash || cmp.Or(result, c.ResultHash) != c.ResultHash {
				return errors.New("the receipt's hashes are not those of --input and --output")
			}
			return nil
		}
		if caller.Signer, err = cli.LoadSigner(*key); err != nil {
			return err
		}
		data, err := input.Read(args[0])
		if err != nil {
			return err
		}
		r, err := xaip.Parse(data)
		if err != nil {
			return evidence.Bad(fmt.Errorf("%s is not an XAIP receipt, the one format that has a co-signature: %w", args[0], err))
		}
		keys, err := agentKeyring(r.Claims().AgentDID, *agentKey)
		if err != nil {
			return err
		}
		if data, err = xaip.CoSign(cmd.Context(), data, caller, keys); err != nil {
			return evidence.Bad(fmt.Errorf("%s: %w", args[0], err))
		}
		return cli.Save(cmd.OutOrStdout(), *out, append(data, '\n'))
	}
	return cmd
}

// agentKeyring returns a keyring that is sure to know the agent.
func agentKeyring(agent, source string) (identity.Keyring, error) {
	keys := identity.Keyring{}
	if source != "" {
		key, err := cli.LoadPublicKey(source)
		if err != nil {
			return nil, err
		}
		keys.Add(agent, key)
	}
	if _, err := keys.Resolve(agent); err != nil {
		return nil, fmt.Errorf("%w\nhint: give the agent's public key with --agent-key", err)
	}
	return keys, nil
}
