package fingerprint

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/textfile"
)

// A Probe is one question put to an agent twice, with the two answers.
type Probe struct {
	ID     string `json:"probe_id"`
	Before string `json:"pre_response"`
	After  string `json:"post_response"`
}

// ParseProbes reads probes from a JSON array, from an object that has such an
// array under "probes", or from JSON Lines. Other members are ignored.
func ParseProbes(data []byte) ([]Probe, error) {
	data = textfile.Lines(data)
	v, err := jsontree.Parse(data)
	if err != nil {
		firstLine, _, _ := bytes.Cut(bytes.TrimSpace(data), []byte("\n"))
		if _, lineErr := jsontree.Parse(firstLine); lineErr == nil {
			return parseProbeLines(data)
		}
		return nil, fmt.Errorf("probes: %w", err)
	}
	doc := jsontree.Read(v)
	items := slices.Values([]jsontree.Field{doc})
	if v.Kind == jsontree.Array {
		items = doc.Each()
	} else if list := doc.Maybe("probes"); list.Present() {
		items = list.Each()
	}
	probes := []Probe{}
	for item := range items {
		if probes = append(probes, readProbe(item)); doc.Err() != nil {
			break
		}
	}
	if err := doc.Err(); err != nil {
		return nil, fmt.Errorf("probes: %w", err)
	}
	return probes, nil
}

func parseProbeLines(data []byte) ([]Probe, error) {
	var probes []Probe
	for i, line := range bytes.Split(data, []byte("\n")) {
		if len(bytes.TrimSpace(line)) == 0 {
			continue
		}
		v, err := jsontree.Parse(line)
		if err == nil {
			doc := jsontree.Read(v)
			probes, err = append(probes, readProbe(doc)), doc.Err()
		}
		if err != nil {
			return nil, fmt.Errorf("probes: line %d: %w", i+1, err)
		}
	}
	return probes, nil
}

func readProbe(f jsontree.Field) Probe {
	id := f.Need("probe_id")
	if id.Value.Kind != jsontree.Number {
		id.NonEmpty()
	}
	return Probe{id.Value.Text, f.Need("pre_response").Text(), f.Need("post_response").Text()}
}

const (
	snapshotFormat = "scittd-probe-snapshot/1"
	byteOrderMark  = "\ufeff"
)

// Snapshot returns the bytes that a fingerprint's digest covers: how the agent
// answers the probes now. They are the RFC 8785 form of
//
//	{"answers": [{"probe_id": …, "response": …}, …], "format": "scittd-probe-snapshot/1"}
//
// with the answers in code point order of their IDs. Each response is a
// probe's later answer, less a leading byte-order mark and with CRLF as LF.
func Snapshot(probes []Probe) ([]byte, error) {
	type answer struct {
		ID       string `json:"probe_id"`
		Response string `json:"response"`
	}
	answers := make([]answer, len(probes))
	for i, p := range probes {
		answers[i] = answer{p.ID, strings.ReplaceAll(strings.TrimPrefix(p.After, byteOrderMark), "\r\n", "\n")}
	}
	slices.SortFunc(answers, func(a, b answer) int { return strings.Compare(a.ID, b.ID) })
	for i := 1; i < len(answers); i++ {
		if answers[i].ID == answers[i-1].ID {
			return nil, fmt.Errorf("probes: two have the probe_id %s; give each its own", textfile.Quote(answers[i].ID))
		}
	}
	list, err := jsontree.From(answers)
	if err != nil {
		return nil, fmt.Errorf("probes: %w", err)
	}
	return jsontree.Value{}.With("answers", list).With("format", jsontree.Text(snapshotFormat)).Canonical(), nil
}

// ProbeDigest returns the SHA-256, in hex, of the probes' [Snapshot]. An agent
// that gives the same answers again gives the same digest.
func ProbeDigest(probes []Probe) (string, error) {
	snapshot, err := Snapshot(probes)
	if err != nil {
		return "", err
	}
	sum := sha256.Sum256(snapshot)
	return hex.EncodeToString(sum[:]), nil
}
