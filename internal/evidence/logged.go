package evidence

import (
	"errors"
	"slices"

	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/verify"
)

// logged reports whether a piece itself is proven to be in a trusted log.
func (p *piece) logged() bool {
	return p.result.Inclusion != nil || passed(p.result, verify.CheckInclusion) || p.sealed != nil && p.Line <= *p.sealed
}

// unchainedDigest is "" but for a receipt of no chain. Those of a chain meet
// their copies at their place in it, and so need not be remembered.
func unchainedDigest(result *verify.Result) string {
	if s := result.Receipt; s != nil && s.Chain == nil {
		return s.Digest
	}
	return ""
}

func (r *run) noteLogged(result *verify.Result) {
	if result.Inclusion != nil {
		r.logged[unchainedDigest(result)] = true
	}
}

// putProofsFirst moves the bare receipts of no chain behind all that could prove
// that they were logged.
func (g *gathering) putProofsFirst() {
	var bare []unit
	others := g.units[:0]
	for _, u := range g.units {
		if u.chain == nil && !g.shelf.files[u.file].statement {
			bare = append(bare, u)
		} else {
			others = append(others, u)
		}
	}
	g.units = slices.Concat(others, bare)
}

// checkBare gives a bare receipt the check of inclusion that its copies have earned.
func (p *piece) checkBare(logged bool) {
	if p.statement || p.run.Options.Trust == nil || p.result.Receipt == nil {
		return
	}
	p.result.Checks = slices.DeleteFunc(p.result.Checks, func(c receipt.Check) bool { return c.Name == verify.CheckInclusion })
	if logged {
		p.result.Pass(verify.CheckInclusion, "another file proves that it was logged")
	} else {
		p.result.Fail(verify.CheckInclusion, "", errors.New("a bare receipt carries no log receipt; verify the transparent statement that registration returned"))
	}
}
