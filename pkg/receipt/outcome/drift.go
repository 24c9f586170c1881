package outcome

// A Divergence says that the same action on the same inputs gave other outputs.
type Divergence struct {
	Action     string      `json:"action"`
	InputsHash string      `json:"inputs_hash"`
	SessionA   Observation `json:"session_a"`
	SessionB   Observation `json:"session_b"`
	Signal     string      `json:"drift_signal"`
}

// An Observation is one side of a [Divergence].
type Observation struct {
	OutputsHash   string `json:"outputs_hash"`
	Timestamp     string `json:"timestamp"`
	CredentialRef string `json:"credential_ref"`
}

type task struct{ action, inputsHash string }

// A Baseline remembers the last outputs of each action and inputs in one
// sequence of receipts. It checks no signature and does not tell agents apart.
// The zero Baseline is empty.
type Baseline struct {
	last map[task]Observation
}

// Add takes the next receipt of the baseline sequence.
func (b *Baseline) Add(c Claims) {
	if b.last == nil {
		b.last = make(map[task]Observation)
	}
	b.last[task{c.Action, c.InputsHash}] = c.observation()
}

// Compare reports whether a receipt of another sequence diverges from b.
func (b *Baseline) Compare(c Claims) (Divergence, bool) {
	before, ok := b.last[task{c.Action, c.InputsHash}]
	if !ok || before.OutputsHash == c.OutputsHash {
		return Divergence{}, false
	}
	return Divergence{c.Action, c.InputsHash, before, c.observation(), "output_hash_mismatch"}, true
}

func (c Claims) observation() Observation {
	return Observation{c.OutputsHash, c.Timestamp, c.CredentialRef}
}
