package recorder

import (
	"fmt"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/outcome"
	"github.com/scittd/scittd/pkg/verify"
)

// An Action is something that an agent did. Invocation and Name are required.
type Action struct {
	// Invocation names the request that the action answers.
	Invocation string
	// Name is the type of action.
	Name string
	// Input, Output and the agent's Context are recorded only as hashes.
	Input, Output, Context []byte
	// Credential refers to the credential that the agent acted with.
	Credential string
}

// Check is for whoever invoked an agent. It returns nil only if signed is that
// agent's valid receipt for the invocation, name, input and output of a. The
// keys may be nil if the agent is a did:key or did:jwk.
func (a Action) Check(signed []byte, agent string, keys identity.Resolver) error {
	result := verify.Receipt(signed, verify.Options{Options: receipt.Options{Keys: keys}})
	if err := result.Err(); err != nil {
		return err
	}
	s := result.Receipt
	for _, field := range []struct{ name, got, want string }{
		{"format", s.Format, outcome.Name},
		{"agent", s.Signer, agent},
		{"invocation", s.Invocation, a.Invocation},
		{"action", s.Action, a.Name},
		{"input hash", s.InputHash, outcome.Hash(a.Input)},
		{"output hash", s.OutputHash, outcome.Hash(a.Output)},
	} {
		if field.got != field.want {
			return fmt.Errorf("the receipt's %s is %s, not %s", field.name, textfile.Quote(field.got), textfile.Quote(field.want))
		}
	}
	return nil
}
