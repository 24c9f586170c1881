package verify_test

import (
	"testing"

	"github.com/transparency-dev/merkle/rfc6962"
	"github.com/transparency-dev/merkle/testonly"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

func TestFork(t *testing.T) {
	const origin, size = "log.test", 9
	key, stranger := testenv.Must(identity.Generate(identity.Ed25519)), testenv.Must(identity.Generate(identity.Ed25519))
	trust := &scitt.Trust{Origin: origin, Keys: []scitt.LogKeys{{Checkpoint: key.Public(), Statement: key.Public()}}}
	honest, rogue := testonly.New(rfc6962.DefaultHasher), testonly.New(rfc6962.DefaultHasher)
	for i := range byte(size) {
		honest.AppendData([]byte{i})
		rogue.AppendData([]byte{i, i})
	}
	head := func(signer *identity.Signer, tree *testonly.Tree, size uint64) verify.SignedHead {
		return verify.SignedHead{Checkpoint: string(testenv.Must(scitt.Checkpoint{Origin: origin, Size: size, Root: scitt.Hash(tree.HashAt(size))}.Sign(signer)))}
	}
	prefix := func(root, path *testonly.Tree, m, n uint64) *verify.Prefix {
		p := &verify.Prefix{Root: scitt.Hash(root.HashAt(m))}
		for _, hash := range testenv.Must(path.ConsistencyProof(m, n)) {
			p.Path = append(p.Path, scitt.Hash(hash))
		}
		return p
	}
	usurpation := testenv.Must(scitt.Sign(stranger, scitt.Header{Feed: scitt.KeysFeed, LogKeys: &scitt.Announcement{
		Origin: origin, Keys: scitt.LogKeys{Receipt: stranger.Public(), Checkpoint: stranger.Public(), Statement: stranger.Public()},
	}}, []byte("x")))
	for n := uint64(1); n <= size; n++ {
		for m := uint64(1); m <= n; m++ {
			small, large, proof := head(key, honest, m), head(key, honest, n), prefix(honest, honest, m, n)
			sound := &verify.Fork{Format: verify.ForkFormat, Smaller: head(key, rogue, m), Larger: large, Prefix: proof}
			if a, b, err := testenv.Must(verify.ParseFork(testenv.Must(sound.Bytes()))).Verify(trust); err != nil || a.Size != m || b.Size != n {
				t.Errorf("a fork at sizes %d and %d: %v", m, n, err)
			}
			usurped := head(stranger, rogue, m)
			usurped.Rotations = [][]byte{usurpation.Bytes()}
			for name, forged := range map[string]verify.Fork{
				"no prefix":           {Smaller: small, Larger: large},
				"the true prefix":     {Smaller: small, Larger: large, Prefix: proof},
				"a failing proof":     {Smaller: small, Larger: large, Prefix: prefix(honest, rogue, m, n)},
				"a false prefix":      {Smaller: small, Larger: large, Prefix: prefix(rogue, honest, m, n)},
				"another tree's":      {Smaller: small, Larger: large, Prefix: prefix(rogue, rogue, m, n)},
				"heads swapped":       {Smaller: large, Larger: small, Prefix: proof},
				"a stranger's head":   {Smaller: head(stranger, rogue, m), Larger: large, Prefix: proof},
				"a stranger's larger": {Smaller: small, Larger: head(stranger, rogue, n), Prefix: prefix(rogue, rogue, m, n)},
				"a forged rotation":   {Smaller: usurped, Larger: large, Prefix: proof},
			} {
				if _, _, err := forged.Verify(trust); err == nil {
					t.Errorf("an honest log is convicted at sizes %d and %d with %s", m, n, name)
				}
			}
		}
	}
	_, err := verify.ParseFork([]byte(`{"format": "scittd-fork-v2"}`))
	testenv.WantError(t, err, "this release reads")
}

func FuzzParseFork(f *testing.F) {
	key := testenv.Must(identity.Generate(identity.Ed25519))
	trust := &scitt.Trust{Origin: "o", Keys: []scitt.LogKeys{{Checkpoint: key.Public()}}}
	only := verify.SignedHead{Checkpoint: string(testenv.Must(scitt.Checkpoint{Origin: "o", Size: 3}.Sign(key)))}
	f.Add(testenv.Must((&verify.Fork{Format: verify.ForkFormat, Smaller: only, Larger: only, Prefix: new(verify.Prefix)}).Bytes()))
	f.Fuzz(func(t *testing.T, data []byte) {
		if fork, err := verify.ParseFork(data); err == nil {
			if _, _, err := fork.Verify(trust); err == nil {
				t.Fatal("a log that signed one head is convicted")
			}
		}
	})
}
