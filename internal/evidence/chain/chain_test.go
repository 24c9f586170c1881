package chain

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
)

// A member is written as its sequence, its name, "<" and the name of the one
// before. Then "!" makes it forged, "?" unverified, and "#" unreadable.
type member string

func (m member) Claims() *receipt.Summary {
	name, previous, _ := strings.Cut(strings.TrimRight(string(m[1:]), "!?#"), "<")
	return &receipt.Summary{Hash: name, Chain: &receipt.Link{Sequence: int64(m[0] - '0'), Previous: previous}}
}

func (m member) Check(*identity.PublicKey) (report receipt.Report, err error) {
	switch m[len(m)-1] {
	case '!':
		report.Fail(receipt.CheckSignature, "", identity.ErrSignature)
	case '?':
		report.Lack(receipt.CheckSignature, "", identity.ErrNoKey, nil)
	case '#':
		err = errors.New("unreadable")
	default:
		report.Pass(receipt.CheckSignature, "")
	}
	return report, err
}

func TestFollow(t *testing.T) {
	for members, want := range map[string]string{
		"":                     "",
		"3c<b 1a 2b<a":         "a b c",
		"2b<a 3c<b":            "b:sequence_gap c",
		"1a 3c<b":              "a c:sequence_gap",
		"1a 2b<x":              "a b:hash_link_mismatch",
		"1a 2x<a 2b<a":         "a x/2",
		"1a 2x<a 2b<a 3c<b":    "a b/2 c",
		"1a 2x<a! 2b<a? 3c<x":  "a b/2 c:hash_link_mismatch",
		"1a 2x<a? 2b<a":        "a b/2",
		"1a 2b<a! 3c<b":        "a b:invalid_receipt c",
		"1a 2b<a# 3c<b 4d<c 5": "a unreadable",
	} {
		var all []member
		for m := range strings.FieldsSeq(members) {
			all = append(all, member(m))
		}
		var got []string
		for place, err := range Follow(new(agentreceipt.Walk), all) {
			if err != nil {
				got = append(got, err.Error())
				continue
			}
			text := place.Members[place.Line].Claims().Hash
			if len(place.Members) > 1 {
				text += fmt.Sprint("/", len(place.Reports))
			}
			if b := place.Result.Break; b != nil {
				text += ":" + string(b.Cause)
			}
			got = append(got, text)
		}
		if strings.Join(got, " ") != want {
			t.Errorf("%s: got %q, want %q", members, got, want)
		}
	}
}

type signed struct{ *agentreceipt.Receipt }

func (s signed) Claims() *receipt.Summary { return new(s.Summary()) }

func (s signed) Check(key *identity.PublicKey) (receipt.Report, error) {
	return s.Verify(receipt.Options{ChainKey: key}), nil
}

func TestFollowTakesTheBranchOfTheKeyThatHoldsTheChain(t *testing.T) {
	old, next := testenv.Must(identity.Generate(identity.Ed25519)), testenv.Must(identity.Generate(identity.Ed25519))
	parse := func(data []byte, err error) signed {
		return signed{testenv.Must(agentreceipt.Parse(testenv.Must(data, err)))}
	}
	claims := agentreceipt.Claims{ChainID: "c", Principal: "did:user:ops", Action: "data.api.read"}
	rotation := parse(agentreceipt.Sign(old, agentreceipt.Claims{ChainID: "c", Principal: claims.Principal, NextKey: next.Public()}))
	rightful := parse(agentreceipt.Continue(next, rotation.Receipt, claims))
	stale := parse(agentreceipt.Continue(old, parse(agentreceipt.Sign(old, claims)).Receipt, claims))
	var line []signed
	for place, err := range Follow(new(agentreceipt.Walk), []signed{stale, rightful, rotation}) {
		testenv.OK(t, errors.Join(err, place.Result.Report.Err()))
		line = append(line, place.Members[place.Line])
	}
	if !slices.Equal(line, []signed{rotation, rightful}) {
		t.Error("the line is not that of the new key")
	}
}

func TestPlaces(t *testing.T) {
	var got []string
	for here, next := range Places(slices.Values([]byte("aabccc")), func(a, b byte) bool { return a == b }) {
		got = append(got, fmt.Sprintf("%s>%s", here, next))
	}
	if want := []string{"aa>b", "b>ccc", "ccc>"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}
