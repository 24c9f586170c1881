package locallog

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// The names of the checks of a log, and the codes of its warnings.
const (
	CheckFile    = "file"
	CheckRecords = "records"
	CheckSeals   = "seals"
	CheckKept    = "kept_checkpoint"

	WarnTornTail   = "torn_tail"
	WarnTornWrites = "torn_writes"
)

// Options is what a verifier knows from outside the log.
type Options struct {
	verify.Options
	// SealKeys are the keys whose seals count.
	SealKeys []*identity.PublicKey
	// OnlySealKeys makes a seal by any other key a fault.
	OnlySealKeys bool
	// RequireSeal makes it a fault if no seal that counts covers the last record.
	RequireSeal bool
	// Kept are signed checkpoints, kept elsewhere, that the log must extend.
	Kept [][]byte
	// Each, if set, is called for every record in order, up to the first bad one.
	Each func(index uint64, r Record, result *verify.Result)
}

// A Result is the judgement of a log. Its counts stop at the first fault.
type Result struct {
	Verdict receipt.Verdict `json:"verdict"`
	Origin  string          `json:"origin,omitempty"`
	Records uint64          `json:"records"`
	Chains  int             `json:"chains"`
	// Seals counts those by trusted keys. Unsealed records follow the last of them.
	Seals    int                 `json:"seals"`
	SealedBy *identity.PublicKey `json:"sealed_by,omitempty"`
	Unsealed uint64              `json:"unsealed"`
	// Closed says that the log ends in a final seal by a trusted key.
	Closed     bool   `json:"closed"`
	TornWrites int    `json:"torn_writes"`
	TornTail   Span   `json:"torn_tail,omitzero"`
	FirstFault *Fault `json:"fault,omitempty"`
	receipt.Report
}

// Verify checks every record, chain and seal, on every core. It keeps a few
// hundred bytes for each chain and nothing for each record. An error means that
// the file could not be read.
func (f *File) Verify(ctx context.Context, opts Options) (*Result, error) {
	v := &verifier{opts: opts, ends: map[scitt.Hash]chainEnd{}, roots: map[uint64]scitt.Hash{}}
	r := newReader(f, 0)
	kept, err := v.readKept()
	if err != nil {
		return nil, err
	}
	r.sizes = map[uint64]bool{}
	for _, c := range kept {
		r.sizes[c.Size] = true
	}
	for step := range parallel.Map(r.entries, 0, v.check) {
		if v.add(step); v.FirstFault != nil || ctx.Err() != nil {
			break
		}
	}
	if fault, damaged := errors.AsType[*Fault](r.err); damaged && v.FirstFault == nil {
		v.fail(CheckFile, fault)
	} else if ctx.Err() != nil || r.err != nil && !damaged {
		return nil, errors.Join(ctx.Err(), r.err)
	}
	if v.FirstFault == nil {
		v.summarise(r)
		v.compare(kept, r)
	}
	v.Chains, v.Verdict = len(v.ends), v.Report.Verdict()
	return &v.Result, nil
}

type verifier struct {
	Result
	opts  Options
	ends  map[scitt.Hash]chainEnd
	roots map[uint64]scitt.Hash
	// rotated tells the workers, who run ahead, which chains have new keys.
	rotated sync.Map

	closing            bool
	unchecked, partial uint64
	firstUnchecked     receipt.Check
	foreignSeals       int
	firstForeign       *identity.PublicKey
	warningsSeen       []string
}

type step struct {
	entry
	checked
	sealErr error
}

func (v *verifier) readKept() (kept []scitt.Checkpoint, err error) {
	for _, signed := range v.opts.Kept {
		c, err := scitt.ParseCheckpoint(signed)
		if err == nil && v.opts.OnlySealKeys {
			err = checkSigned(signed, v.opts.SealKeys...)
		}
		if err != nil {
			return nil, fmt.Errorf("the kept checkpoint: %w", err)
		}
		kept = append(kept, c)
	}
	return kept, nil
}

func (v *verifier) check(e entry) step {
	s := step{entry: e}
	if e.Kind == kindSeal {
		s.sealErr = checkSigned([]byte(e.seal.Checkpoint), e.seal.Key)
	} else if e.isRecord() {
		s.result = check(e.Record, v.opts.Options, nil)
		if chain, chained := chainOf(s.result.Receipt); chained {
			if key, ok := v.rotated.Load(chain); ok {
				s.rotated = key.(*identity.PublicKey)
				s.result = check(e.Record, v.opts.Options, s.rotated)
			}
		}
	}
	return s
}

func (v *verifier) fail(name string, fault *Fault) {
	v.FirstFault = fault
	v.Fail(name, "", fault)
}

func (v *verifier) add(s step) {
	switch s.Kind {
	case kindCommit:
		v.Origin = s.commit.Origin
		return
	case kindSeal:
		v.addSeal(s)
		return
	case kindClose:
		v.closing = true
	default:
		v.addRecord(s)
	}
	if s.root != (scitt.Hash{}) {
		v.roots[s.index+1] = s.root
	}
}

func (v *verifier) addSeal(s step) {
	switch key := s.seal.Key; {
	case s.sealErr != nil:
		v.fail(CheckSeals, &Fault{s.index, s.offset, "the seal is not good: " + s.sealErr.Error()})
	case slices.ContainsFunc(v.opts.SealKeys, key.Equal):
		v.Seals, v.SealedBy, v.Unsealed, v.Closed = v.Seals+1, key, 0, v.closing
	case v.opts.OnlySealKeys:
		v.fail(CheckSeals, &Fault{s.index, s.offset, "the seal is by " + key.DID() + ", which is not a trusted key"})
	default:
		if v.foreignSeals++; v.firstForeign == nil {
			v.firstForeign = key
		}
	}
}

func (v *verifier) addRecord(s step) {
	if chain, chained := chainOf(s.result.Receipt); chained {
		before := v.ends[chain]
		end := before.follow(s.Record, &s.checked, v.opts.Options)
		if v.ends[chain] = end; end.Key != before.Key {
			v.rotated.Store(chain, end.Key)
		}
		if before.Hash == "" && end.Sequence > 1 {
			v.partial++
		}
	}
	switch fault := s.result.Fault(); s.result.Verdict {
	case receipt.Invalid:
		v.fail(CheckRecords, &Fault{s.index, s.offset, s.result.Err().Error()})
		return
	case receipt.Unverified:
		if v.unchecked++; v.unchecked == 1 {
			v.firstUnchecked = *fault
			v.firstUnchecked.Detail = fmt.Sprintf("record %d: %s", s.index, fault.Detail)
		}
	}
	v.Records++
	v.Unsealed++
	for _, w := range s.result.Warnings {
		if !slices.Contains(v.warningsSeen, w.Code) {
			v.warningsSeen = append(v.warningsSeen, w.Code)
			v.Warn(w.Code, "first at record %d: %s", s.index, w.Detail)
		}
	}
	if v.opts.Each != nil {
		v.opts.Each(s.index, s.Record, s.result)
	}
}

// summarise reports on a log that was read to its end.
func (v *verifier) summarise(r *reader) {
	v.Pass(CheckFile, "every line is intact and in its place")
	switch c := v.firstUnchecked; {
	case v.unchecked > 0:
		v.Lack(CheckRecords, c.Code, fmt.Errorf("%d could not be checked; the first is %s", v.unchecked, c.Detail), c.Needs)
	case v.Records == 0:
		v.Lack(CheckRecords, "", errors.New("there are no records"), nil)
	default:
		v.Pass(CheckRecords, "every signature verifies")
	}
	if len(v.ends) > 0 {
		v.Pass(agentreceipt.CheckChain, "each receipt follows the one before it in its chain")
	}
	if v.partial > 0 {
		v.Warn("partial_chain", "chains whose first receipts are not in this log: %d", v.partial)
	}
	if v.Seals > 0 {
		v.Pass(CheckSeals, fmt.Sprintf("%d of %d records are under a trusted seal", v.Records-v.Unsealed, v.Records))
	}
	if v.foreignSeals > 0 {
		v.Skip(CheckSeals, fmt.Sprintf("seals by keys that were not given prove nothing; there are %d, the first by %s", v.foreignSeals, v.firstForeign.DID()), &receipt.Need{Input: "seal-key"})
	} else if v.Seals == 0 {
		v.Skip(CheckSeals, "there is no seal, so whoever can write to the file may have removed or reordered records", nil)
	}
	if v.opts.RequireSeal && v.Unsealed > 0 {
		v.fail(CheckSeals, &Fault{v.Records - v.Unsealed, r.file.Size(), "the log ends with no trusted seal over the records from this one on"})
	}
	if v.TornWrites = r.tornWrites; v.TornWrites > 0 {
		v.Warn(WarnTornWrites, "writes that were cut short, and passed over by the next: %d", v.TornWrites)
	}
	if v.TornTail = r.tail; r.tail.Length > 0 {
		v.Warn(WarnTornTail, "the %d bytes from byte %d on are an unfinished write, as a crash or a cut copy leaves; they are not part of the log", r.tail.Length, r.tail.Offset)
	}
}

func (v *verifier) compare(kept []scitt.Checkpoint, r *reader) {
	if len(kept) == 0 && !v.Closed {
		v.Skip(CheckKept, "records may have been cut off the end", &receipt.Need{Input: "checkpoint"})
	}
	for _, c := range kept {
		fail := func(format string, args ...any) {
			v.fail(CheckKept, &Fault{min(c.Size, r.last.Size), r.file.Size() - r.tail.Length, fmt.Sprintf(format, args...)})
		}
		switch {
		case v.Origin != "" && c.Origin != v.Origin:
			fail("the kept checkpoint is of the log %s, but this is %s", c.Origin, v.Origin)
		case c.Size > r.last.Size:
			fail("the log has been truncated: its size is %d, but the kept checkpoint's is %d", r.last.Size, c.Size)
		case c.Size > 0 && c.Root != v.roots[c.Size]:
			fail("the log has been rewritten: its first %d records are not those of the kept checkpoint", c.Size)
		default:
			v.Pass(CheckKept, fmt.Sprintf("the log extends the checkpoint of size %d", c.Size))
			continue
		}
		return
	}
}
