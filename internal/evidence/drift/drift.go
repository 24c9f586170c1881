// Package drift finds other outputs for the same action and inputs, in files and in the log alike.
package drift

import "github.com/scittd/scittd/pkg/receipt/outcome"

// Baselines holds the last receipt of each task, and its source. A task is a
// group's action on some inputs.
type Baselines[Source any] map[[3]string]baseline[Source]

type baseline[Source any] struct {
	claims outcome.Claims
	source Source
}

func (b Baselines[Source]) Add(group string, c outcome.Claims, source Source) {
	b[[3]string{group, c.Action, c.InputsHash}] = baseline[Source]{c, source}
}

// Compare holds c against its task's baseline, if one is known.
func (b Baselines[Source]) Compare(group string, c outcome.Claims) (_ Source, _ *outcome.Divergence, known bool) {
	last, known := b[[3]string{group, c.Action, c.InputsHash}]
	var one outcome.Baseline
	one.Add(last.claims)
	if divergence, diverges := one.Compare(c); known && diverges {
		return last.source, &divergence, true
	}
	return last.source, nil, known
}
