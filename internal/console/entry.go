package console

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/catalog"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/pkg/fingerprint"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
)

// How much of a payload is shown.
const shownBytes, shownLines = 32 << 10, 400

type entryPage struct {
	*catalog.Review
	Path pathDrawing
	// The rest is not set for an erased entry.
	Event                       event
	Erasure                     *api.Erasure
	Payload                     payload
	MayReadPolicy               bool
	TrustCommand, VerifyCommand string
}

// entryID returns the ID of the entry that text names by ID or by index.
func (c *console) entryID(r *request, text string) (scitt.Hash, error) {
	if index, err := strconv.ParseUint(text, 10, 63); err == nil && len(text) < 64 {
		return c.registry.Locate(r.Context(), index)
	}
	id, err := scitt.ParseHash(text)
	return id, badRequest(err)
}

func (c *console) entry(r *request) (page, error) {
	id, err := c.entryID(r, r.PathValue("id"))
	if err != nil {
		return page{}, err
	}
	review, err := c.catalog.Review(r.Context(), r.scope, id)
	if err != nil {
		return page{}, err
	}
	withPolicies, err := c.catalog.WithPolicies(r.Context(), r.scope)
	if err != nil {
		return page{}, err
	}
	e := entryPage{Review: review, Path: drawPath(review.Proof), MayReadPolicy: withPolicies.Allows(scitt.PolicyFeed)}
	title := "Entry " + number(review.Index)
	rec := review.Record
	if rec == nil {
		return page{Template: "erased", Title: title, Body: e}, nil
	}
	scheme := "http://"
	if overHTTPS(r.Request) {
		scheme = "https://"
	}
	e.Event, e.Erasure, e.Payload = eventOf(rec.Describe()), rec.Erasure(), payloadOf(rec)
	e.TrustCommand, e.VerifyCommand = "scitt-cli trust --url "+shellWord(scheme+r.Host)+" --out trust.json", verifyCommand(review)
	return page{Template: "entry", Title: title, Body: e}, nil
}

// verifyCommand repeats a review offline, with the keys and limits that it used.
func verifyCommand(v *catalog.Review) string {
	args := []string{"scitt-cli verify --trust trust.json"}
	for _, s := range v.Report.Signatures {
		if s.Key == nil || identity.HoldsKey(s.Signer) {
			continue
		}
		if arg := "--key " + shellWord(s.Signer+"="+s.Key.DID()); !slices.Contains(args, arg) {
			args = append(args, arg)
		}
	}
	if l := v.Limits; v.Record.Fingerprint != nil && l != fingerprint.DefaultLimits() {
		args = append(args, fmt.Sprintf("--min-ccs %v --max-decay %v --max-age %v", l.MinCCS, l.MaxDecay, l.MaxAge))
	}
	return strings.Join(append(args, statementFile(v.Index)), " ")
}

// shellWord keeps a signer's name from being run by the shell that it is pasted into.
func shellWord(s string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_.:/="
	if strings.Trim(s, plain) == "" {
		return s
	}
	return "'" + strings.ReplaceAll(textfile.Printable(s), "'", `'\''`) + "'"
}

// A payload is the start of what a statement carries, as text.
type payload struct {
	Lines       []line
	Size        int
	Binary, Cut bool
}

// A line is one of a document. Its Mark is a class of the style sheet.
type line struct{ Text, Mark string }

func payloadOf(rec *entry.Record) payload {
	data := rec.Statement.Payload
	p := payload{Size: len(data), Binary: rec.Statement.PayloadHash != 0 || !utf8.Valid(data)}
	text := string(data)
	var unsigned []string
	switch value := jsontext.Value(data).Clone(); {
	case p.Binary:
		text, p.Cut = hex.Dump(data[:min(len(data), 512)]), len(data) > 512
	// Only a receipt is known not to be nested so deep that its indentation would fill the memory.
	case rec.Summary != nil && len(data) <= shownBytes && value.Indent(jsontext.WithIndent("  ")) == nil:
		text, unsigned = string(value), rec.Summary.Unsigned
	}
	shown := strings.Split(strings.TrimRight(clip(shownBytes, text), "\r\n"), "\n")
	p.Cut = p.Cut || utf8.RuneCountInString(text) > shownBytes || len(shown) > shownLines
	p.Lines = markUnsigned(shown[:min(len(shown), shownLines)], unsigned)
	return p
}

// markUnsigned marks the lines of indented JSON that belong to members with these dotted paths.
func markUnsigned(texts, unsigned []string) []line {
	lines := make([]line, len(texts))
	var path []string
	for i, text := range texts {
		lines[i].Text = strings.TrimSuffix(text, "\r")
		member := strings.TrimLeft(text, " ")
		depth := (len(text) - len(member)) / 2
		if len(unsigned) == 0 || depth == 0 {
			continue
		}
		if !strings.ContainsAny(member[:1], "}]") {
			name, _ := jsontext.NewDecoder(strings.NewReader(member)).ReadToken() // the JSON is valid
			path = append(path[:depth-1], name.String())
		}
		for n := 1; n <= depth; n++ {
			if slices.Contains(unsigned, strings.Join(path[:n], ".")) {
				lines[i].Mark = "unsigned"
			}
		}
	}
	return lines
}
