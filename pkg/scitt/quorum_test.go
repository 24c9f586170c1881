package scitt_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/mockwitness"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
)

func TestQuorumCountsDistinctKeys(t *testing.T) {
	key := testenv.Must(identity.Generate(identity.Ed25519))
	signed := testenv.Must(scitt.Checkpoint{Origin: "log.test", Size: 3}.Sign(key))
	one, two := mockwitness.NewSigner("one"), mockwitness.NewSigner("two")
	trust := scitt.Trust{Version: scitt.TrustVersion, Origin: "log.test", Keys: []scitt.LogKeys{{Checkpoint: key.Public()}}, Witnesses: []string{one.Key, two.Key}, Quorum: 2}
	with := func(lines ...string) ([]string, error) {
		return trust.VerifyQuorum([]byte(string(signed) + strings.Join(lines, "")))
	}
	impostor := mockwitness.NewSigner("two").Line(signed)
	if names, err := with(one.Line(signed), impostor, two.Line(signed)); err != nil || !slices.Equal(names, []string{"one", "two"}) {
		t.Errorf("got %q, %v", names, err)
	}
	for _, lines := range [][]string{nil, {one.Line(signed)}, {one.Line(signed), one.Line(signed)}, {one.Line(signed), impostor}} {
		if _, err := with(lines...); !errors.Is(err, scitt.ErrQuorum) {
			t.Errorf("with %q: %v", lines, err)
		}
	}
	_, err := with(one.Line(signed), two.Line(testenv.Must(scitt.Checkpoint{Origin: "log.test", Size: 4}.Sign(key))))
	testenv.WantError(t, err, "invalid signature")

	trust.Witnesses[1] = strings.Replace(one.Key, "one", "alias", 1)
	testenv.WantError(t, trust.Validate(), "listed twice")
}
