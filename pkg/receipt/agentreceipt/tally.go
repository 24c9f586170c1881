package agentreceipt

import (
	"fmt"
	"slices"

	"github.com/scittd/scittd/pkg/receipt"
)

// maxSignatures bounds the keys that a chain's report lists.
const maxSignatures = 100

// A tally sums up the reports of many receipts in constant space.
type tally struct {
	checks     []sample[receipt.Check]
	warnings   []sample[receipt.Warning]
	signatures []receipt.Signature
}

// A sample is the first of several like findings.
type sample[T any] struct {
	first        T
	index, count int
}

func (s sample[T]) where() string {
	if s.count == 1 {
		return fmt.Sprintf("index %d", s.index)
	}
	return fmt.Sprintf("index %d and %d more", s.index, s.count-1)
}

func severity(c receipt.Check) int {
	switch {
	case c.Result == receipt.Failed:
		return 3
	case c.Required:
		return 2
	case c.Result == receipt.NotChecked:
		return 1
	}
	return 0
}

func (t *tally) add(index int, report receipt.Report) {
	for _, c := range report.Checks {
		fresh := sample[receipt.Check]{c, index, 1}
		switch i := slices.IndexFunc(t.checks, func(s sample[receipt.Check]) bool { return s.first.Name == c.Name }); {
		case i < 0:
			t.checks = append(t.checks, fresh)
		case severity(c) > severity(t.checks[i].first):
			t.checks[i] = fresh
		case severity(c) == severity(t.checks[i].first):
			t.checks[i].count++
		}
	}
	for _, w := range report.Warnings {
		if i := slices.IndexFunc(t.warnings, func(s sample[receipt.Warning]) bool { return s.first.Code == w.Code }); i >= 0 {
			t.warnings[i].count++
		} else {
			t.warnings = append(t.warnings, sample[receipt.Warning]{w, index, 1})
		}
	}
	for _, s := range report.Signatures {
		same := func(other receipt.Signature) bool { return other.Signer == s.Signer && other.Key.Equal(s.Key) }
		if len(t.signatures) < maxSignatures && !slices.ContainsFunc(t.signatures, same) {
			t.signatures = append(t.signatures, s)
		}
	}
}

func (t *tally) report() receipt.Report {
	report := receipt.Report{Signatures: t.signatures}
	// In this order, the report's first fault is the earliest.
	slices.SortStableFunc(t.checks, func(a, b sample[receipt.Check]) int { return a.index - b.index })
	for _, s := range t.checks {
		c := s.first
		c.Detail = s.where() + ": " + c.Detail
		if c.Err != nil {
			c.Err = fmt.Errorf("%s: %w", s.where(), c.Err)
		}
		report.Checks = append(report.Checks, c)
	}
	for _, s := range t.warnings {
		report.Warn(s.first.Code, "%s: %s", s.where(), s.first.Detail)
	}
	return report
}
