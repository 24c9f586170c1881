package export

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// The names of a bundle's checks.
const (
	CheckFiles        = "files"
	CheckContext      = "context"
	CheckEntries      = "entries"
	CheckIndex        = "index"
	CheckCompleteness = "completeness"
	// CheckPolicy is made of each entry: the policy of its time admits it.
	CheckPolicy = "policy"
)

// A Result is the judgement of a bundle.
type Result struct {
	Verdict receipt.Verdict `json:"verdict"`
	// Checkpoint is set once it is verified.
	Checkpoint *scitt.Checkpoint `json:"checkpoint,omitempty"`
	// Entries counts the entries by their verdicts.
	Entries map[receipt.Verdict]int `json:"entries"`
	receipt.Report
}

// Verify checks a bundle against opts.Trust, and believes nothing in it that does
// not lead back there. It calls each, in order, with each entry's file and result.
// Fingerprints are held to opts.Limits if that is set. Otherwise a breach is a
// warning, since a bundle of flagged entries is good evidence. An error means that
// the bundle could not be checked.
func Verify(ctx context.Context, r io.ReaderAt, size int64, opts verify.Options, each func(file string, r *verify.Result)) (*Result, error) {
	return verifyArchive(ctx, func() (*archive, error) { return openZIP(r, size) }, opts, each)
}

// VerifyDir is [Verify] for a bundle that was unzipped.
func VerifyDir(ctx context.Context, dir string, opts verify.Options, each func(file string, r *verify.Result)) (*Result, error) {
	return verifyArchive(ctx, func() (*archive, error) { return openDir(dir) }, opts, each)
}

// An uncheckable error is no fault of the bundle.
type uncheckable struct{ error }

func (u uncheckable) Unwrap() error { return u.error }

func verifyArchive(ctx context.Context, open func() (*archive, error), opts verify.Options, each func(string, *verify.Result)) (*Result, error) {
	if opts.Trust == nil {
		return nil, errors.New("a bundle cannot vouch for itself\nhint: give the log's keys with --trust FILE")
	}
	if opts.Trust.Origin == "" {
		return nil, errors.New("a bundle is checked against its checkpoint, for which bare keys are not enough\nhint: give the log's trust file with --trust FILE")
	}
	c := &checker{opts: opts, policies: map[scitt.Hash]*loggedPolicy{}, policyAt: map[uint64]*loggedPolicy{}}
	c.handovers = handovers{map[uint64]handover{}, map[chainName][]handover{}}
	c.Entries = map[receipt.Verdict]int{}
	var err error
	if c.archive, err = open(); err == nil {
		err = c.checkFormat()
	}
	if _, ok := errors.AsType[uncheckable](err); ok {
		return nil, err
	}
	if c.check(CheckFiles, err, "those of a bundle, and no others") && c.checkAnchor() {
		c.check(CheckContext, c.loadContext(ctx), fmt.Sprintf("policies and key rotations proven to be in the log: %d", len(c.numbers[contextDir])))
		c.checkEntries(ctx, each)
	}
	c.Skip(CheckCompleteness, Caveat, nil)
	c.Verdict = c.Report.Verdict()
	return &c.Result, ctx.Err()
}

// A checker is one run of Verify.
type checker struct {
	Result
	*archive
	opts verify.Options
	note []byte

	// These are filled from the context before any entry is checked.
	policies  map[scitt.Hash]*loggedPolicy
	policyAt  map[uint64]*loggedPolicy
	handovers handovers
}

func (c *checker) check(name string, err error, detail string) bool {
	switch {
	case err == nil:
		c.Pass(name, detail)
	case scitt.Undecided(err):
		c.Lack(name, "", err, nil)
	default:
		c.Fail(name, "", err)
	}
	return err == nil
}

var errLaterVersion = errors.New("the bundle is of a later version of the format\nhint: check it with a newer scitt-cli")

func (c *checker) checkFormat() error {
	data, err := c.read(manifestFile)
	if err != nil {
		return fmt.Errorf("this is not a bundle: %w", err)
	}
	var m manifest
	if err := json.Unmarshal(data, &m); err == nil && m.Version > version {
		return uncheckable{errLaterVersion}
	}
	if err := json.Unmarshal(data, &m, json.RejectUnknownMembers(true)); err != nil || m.Version != version {
		return fmt.Errorf("%s must hold the version, %d, and nothing else", manifestFile, version)
	}
	if err := c.checkFiles(); err != nil {
		return err
	}
	text, err := c.read(readmeFile)
	if err == nil && string(text) != readme {
		return fmt.Errorf("%s was altered", readmeFile)
	}
	return err
}

// checkAnchor follows the log's key rotations, and opens the checkpoint.
func (c *checker) checkAnchor() bool {
	detail, err := c.openCheckpoint()
	return c.check(verify.CheckCheckpoint, err, detail)
}

func (c *checker) openCheckpoint() (detail string, err error) {
	for _, n := range c.numbers[rotationsDir] {
		c.opts.Trust, err = parseFile(c.archive, stem(rotationsDir, n)+statementSuffix, func(data []byte) (*scitt.Trust, error) {
			s, err := scitt.ParseStatement(data)
			if err != nil {
				return nil, err
			}
			return c.opts.Trust.Rotate(s)
		})
		if err != nil {
			return "", err
		}
	}
	if c.note, err = c.read(checkpointFile); err != nil {
		return "", err
	}
	tree, err := c.opts.Trust.OpenCheckpoint(c.note)
	if errors.Is(err, scitt.ErrUnknownLogKey) && scitt.Undecided(err) {
		err = fmt.Errorf("%w; if the log has newer keys, add them with `scitt-cli trust`", err)
	}
	if err != nil {
		return "", err
	}
	witnesses, err := c.opts.Trust.VerifyQuorum(c.note)
	if err != nil {
		return "", err
	}
	c.Checkpoint, detail = &tree, fmt.Sprintf("%s signed its tree of %d entries", tree.Origin, tree.Size)
	if len(witnesses) > 0 {
		detail += ", and so did " + strings.Join(witnesses, ", ")
	}
	return detail, nil
}

// A loggedPolicy is a policy that is proven to be at an index of the log.
type loggedPolicy struct {
	// Policy is nil if it is of a later version.
	*policy.Policy
	index    uint64
	replaces scitt.Hash
}

// loadContext goes in the log's order, in which nothing rests on what follows.
func (c *checker) loadContext(ctx context.Context) error {
	for _, n := range c.numbers[contextDir] {
		e := c.checkEntry(contextDir, n)
		if e.Verdict == receipt.Invalid || ctx.Err() != nil {
			// Whatever the cause wraps, the bundle is at fault.
			return fmt.Errorf("%s: %s", e.file, cmp.Or(ctx.Err(), e.Err()).Error())
		}
		switch s := e.Receipt; {
		case e.statement == nil:
			return fmt.Errorf("%s: %w", e.file, e.Err())
		case e.Feed == scitt.PolicyFeed:
			p, err := policy.FromStatement(e.statement)
			if errors.Is(err, policy.ErrVersion) {
				p = nil
			} else if err != nil {
				return fmt.Errorf("%s: %w", e.file, err)
			}
			c.policyAt[n] = &loggedPolicy{p, n, e.statement.Replaces}
			c.policies[e.ID] = c.policyAt[n]
		case s == nil || s.Chain == nil || s.Chain.NextKey == nil:
			return fmt.Errorf("%s is neither a policy nor a key rotation", e.file)
		case e.Check(receipt.CheckSignature).Result == receipt.Passed:
			c.handovers.add(n, s)
		}
	}
	return nil
}

func (c *checker) checkEntries(ctx context.Context, each func(string, *verify.Result)) {
	r, err := c.files[indexFile].open()
	if err == nil {
		defer r.Close()
	}
	index := &indexChecker{bufio.NewReader(r), err}
	index.expect(indexHeader, "its headings")
	unjudged := 0
	for e := range parallel.Map(slices.Values(c.numbers[entriesDir]), 0, func(n uint64) checkedEntry { return c.checkEntry(entriesDir, n) }) {
		if ctx.Err() != nil {
			return
		}
		if c.Entries[e.Verdict]++; e.Check(CheckPolicy).Result == receipt.NotChecked {
			unjudged++
		}
		if e.statement == nil && e.Verdict == receipt.Unverified && index.err == nil {
			index.err = fmt.Errorf("its row for %s cannot be made: %w", e.file, e.Err())
		}
		index.expect(e.row, "its row for "+e.file)
		each(e.file, e.Result)
	}
	switch all := len(c.numbers[entriesDir]); {
	case c.Entries[receipt.Invalid] > 0:
		c.Fail(CheckEntries, "", fmt.Errorf("%d of %d are invalid", c.Entries[receipt.Invalid], all))
	case c.Entries[receipt.Unverified] > 0:
		c.Lack(CheckEntries, "", fmt.Errorf("all %d are in the log, but %d could not be checked in full", all, c.Entries[receipt.Unverified]), nil)
	case all == 0:
		c.Lack(CheckEntries, "", errors.New("there are none, and a bundle cannot prove that none match"), nil)
	default:
		c.Pass(CheckEntries, fmt.Sprintf("all %d are valid, and in the log under the checkpoint", all))
	}
	if unjudged > 0 {
		c.Skip(CheckPolicy, fmt.Sprintf("entries that were not held against the policy of their time: %d", unjudged), nil)
	}
	c.check(CheckIndex, index.finish(), "it lists these entries, and says what they say")
}

// An indexChecker compares the index with what it must be, without parsing it.
type indexChecker struct {
	r   *bufio.Reader
	err error
}

func (c *indexChecker) expect(want, what string) {
	if c.err != nil {
		return
	}
	got := make([]byte, len(want))
	if _, err := io.ReadFull(c.r, got); err != nil || want == "" || string(got) != want {
		c.err = fmt.Errorf("%s is wrong at %s", indexFile, what)
	}
}

func (c *indexChecker) finish() error {
	if c.err != nil {
		return c.err
	}
	if _, err := c.r.ReadByte(); !errors.Is(err, io.EOF) {
		return cmp.Or(err, fmt.Errorf("%s lists more than the bundle holds", indexFile))
	}
	return nil
}
