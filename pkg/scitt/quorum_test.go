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

func TestWitnessesWithNoQuorumAreAllDemanded(t *testing.T) {
	trust := scitt.NewTrust("log.test", scitt.LogKeys{})
	trust.Witnesses = []string{mockwitness.NewSigner("one").Key, mockwitness.NewSigner("two").Key}
	file := string(testenv.Must(trust.Bytes()))
	for member, want := range map[string]int{`"quorum": 0`: 0, `"quorum": 1`: 1, `"quorum": null`: 2, `"leaf": "digest"`: 2} {
		if got := testenv.Must(scitt.ParseTrust([]byte(strings.Replace(file, `"quorum": 0`, member, 1)))).Quorum; got != want {
			t.Errorf("with %s the quorum is %d", member, got)
		}
	}
}

func TestACheckpointIsOpenedOnceForOneTrust(t *testing.T) {
	key, witness := testenv.Must(identity.Generate(identity.Ed25519)), mockwitness.NewSigner("one")
	s := testenv.Must(scitt.Sign(key, scitt.Header{Feed: "f"}, nil))
	id := s.ID()
	signed := testenv.Must(scitt.Checkpoint{Origin: "log.test", Size: 1, Root: scitt.LeafHash(id[:])}.Sign(key))
	proof := scitt.ProofFile{Checkpoint: append(signed, witness.Line(signed)...)}
	trust := scitt.NewTrust("log.test", scitt.LogKeys{Checkpoint: key.Public()})
	trust.Witnesses, trust.Quorum = []string{witness.Key}, 1
	cost := func(trust *scitt.Trust) float64 {
		return testing.AllocsPerRun(5, func() { testenv.Must(trust.VerifyProofFile(s, proof)) })
	}
	forgetful := &scitt.Trust{Origin: trust.Origin, Keys: trust.Keys, Witnesses: trust.Witnesses, Quorum: 1}
	if again, always := cost(trust), cost(forgetful); again > always/2 {
		t.Errorf("%v allocations for a known checkpoint, and %v for a new one", again, always)
	}
	// Copies share the memory, and must not lean on it.
	for name, change := range map[string]func(*scitt.Trust){
		"witness": func(t *scitt.Trust) { t.Witnesses = []string{mockwitness.NewSigner("one").Key} },
		"quorum":  func(t *scitt.Trust) { t.Quorum = 2 },
		"origin":  func(t *scitt.Trust) { t.Origin = "other" },
		"key": func(t *scitt.Trust) {
			t.Keys = []scitt.LogKeys{{Checkpoint: testenv.Must(identity.Generate(identity.Ed25519)).Public()}}
		},
	} {
		other := *trust
		change(&other)
		if _, err := other.VerifyProofFile(s, proof); err == nil {
			t.Errorf("it passes with another %s", name)
		}
	}
}
