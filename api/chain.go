package api

import (
	"net/url"
	"time"
)

// A ChainQuery names a chain.
type ChainQuery struct {
	ID string
	// Agent is the chain's signer. Without it, every chain with the ID is judged.
	Agent string
	// Alone leaves out the chains that this one delegated to, which take a scan to find.
	Alone bool
}

// Values returns q as a query string.
func (q ChainQuery) Values() url.Values {
	values := with(url.Values{"chain": {q.ID}}, "agent", q.Agent)
	if q.Alone {
		values.Set("alone", "true")
	}
	return values
}

// Chains holds a chain for each signer who used an ID. R is agentreceipt.ChainResult.
type Chains[R any] struct {
	Chains []Chain[R] `json:"chains"`
	// Unverified counts the receipts left out because they are nobody's.
	Unverified int    `json:"unverified,omitzero"`
	Partial    string `json:"partial,omitempty"`
	// Limited says that there are feeds which the reader may not see.
	Limited bool `json:"limited,omitzero"`
}

// A Chain is the judgement of a chain as the log holds it.
type Chain[R any] struct {
	// Agent and ID name the chain. Agent may be empty if all of it is erased.
	Agent string `json:"agent,omitempty"`
	ID    string `json:"chain"`
	// Verdict is valid, invalid or could_not_check.
	Verdict string `json:"verdict"`
	Result  R      `json:"result"`
	// Links are in order of sequence.
	Links  []Link       `json:"links"`
	Faults []ChainFault `json:"faults"`
	// Ancestors lead up from this chain. Descendants lead down, depth first.
	Ancestors   []Delegation `json:"ancestors"`
	Descendants []Delegation `json:"descendants"`
	// MoreDelegations says why those lists may be short. They are other chains'
	// claims, so that changes no verdict and does not make the report partial.
	MoreDelegations string `json:"more_delegations,omitempty"`
}

// A Link is one receipt of a chain, or the place where one was erased.
type Link struct {
	Sequence int64  `json:"sequence"`
	Hash     string `json:"hash"`
	// AltHash is a second hash that the next receipt may link to.
	AltHash  string `json:"alt_hash,omitempty"`
	Previous string `json:"previous,omitempty"`
	// Entry is the ID of the entry that holds the receipt, or held it.
	Entry string `json:"entry"`
	// Index is that entry's, unless it is erased.
	Index  uint64 `json:"index,omitzero"`
	Erased bool   `json:"erased,omitzero"`
	// Branch marks each side of a fork but the one that the chain goes on from.
	Branch bool `json:"branch,omitzero"`

	Receipt  string    `json:"receipt,omitempty"`
	Action   string    `json:"action,omitempty"`
	Status   string    `json:"status,omitempty"`
	Time     time.Time `json:"time,omitzero"`
	Terminal string    `json:"terminal,omitempty"`
	// Retries is the sequence of the first receipt with the same idempotency key.
	Retries int64 `json:"retries,omitzero"`
	// Reverses is the Receipt whose action this one undoes.
	Reverses string `json:"reverses,omitempty"`
	// NextKey is the did:key that the receipt hands the chain over to.
	NextKey string `json:"next_key,omitempty"`
}

// A ChainFault is one place where a chain is not whole.
type ChainFault struct {
	Sequence int64 `json:"sequence"`
	// Cause is CauseFork, CauseWrongKey or an agentreceipt.Cause.
	Cause  string `json:"cause"`
	Detail string `json:"detail"`
	// Entries are the IDs of the entries at fault: for a fork, all its sides.
	Entries []string `json:"entries"`
}

// The causes that only a log can find.
const (
	CauseFork     = "fork"
	CauseWrongKey = "wrong_key"
)

// A Delegation is a chain's claim that a receipt in another chain gave it its task.
type Delegation struct {
	// Depth counts steps from the chain that was asked about, from 1.
	Depth         int    `json:"depth"`
	Agent         string `json:"agent"`
	Chain         string `json:"chain"`
	ParentAgent   string `json:"parent_agent"`
	ParentChain   string `json:"parent_chain"`
	ParentReceipt string `json:"parent_receipt"`
	// Verdict is that of the claim, and Detail says why if it is not valid.
	Verdict string `json:"verdict"`
	Detail  string `json:"detail,omitempty"`
}
