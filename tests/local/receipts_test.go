package local

import (
	"bytes"
	"cmp"
	"fmt"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/receipt/outcome"
)

func decoded[T any](text string) (v T) {
	if err := json.Unmarshal([]byte(text), &v); err != nil {
		panic(fmt.Sprintf("%v in %q", err, text))
	}
	return v
}

func TestSameVerdictOnBothSubstrates(t *testing.T) {
	s, url := newSite(t), testbin.Serve(t, testdb.SQLite(t)).URL
	s.run(0, "trust --out trust.json --url "+url)
	type verdict struct {
		Verdict receipt.Verdict `json:"verdict"`
		Receipt map[string]any  `json:"receipt"`
	}
	for i, good := range [][]byte{
		testlog.Outcome(s.key),
		testenv.Must(agentreceipt.Sign(s.key, agentreceipt.Claims{Principal: "did:web:example.com", Action: "data.api.read", Session: "summarise"})),
	} {
		register := "register --key agent.pem --feed plant/7 --out r.scitt --url " + url + " r.json"
		s.write("r.json", bytes.Replace(good, []byte("summarise"), []byte("summarize"), 1))
		s.run(1, register, receipt.CheckSignature)
		s.run(1, "local append --log a.log r.json", receipt.CheckSignature)

		s.write("r.json", good)
		s.run(0, register)
		s.run(0, "local append --log a.log r.json")
		s.run(0, "local seal --log a.log --key agent.pem")
		s.run(0, fmt.Sprint("local prove --log a.log --out r.proof ", i))
		service := decoded[verdict](s.run(0, "verify --json --trust trust.json r.scitt").Stdout)
		local := decoded[verdict](s.run(0, "verify --json --log-key agent.pub r.proof").Stdout)
		if !reflect.DeepEqual(service, local) || local.Verdict != receipt.Valid || local.Receipt["signer"] != s.key.DID() {
			t.Errorf("the service gives %v, and the local log %v", service, local)
		}
	}
}

func TestVectors(t *testing.T) {
	manifest := decoded[struct {
		Cases []struct {
			ID    string            `json:"id"`
			Kind  string            `json:"kind"`
			Files map[string]string `json:"files"`
			Valid *bool             `json:"valid"`
			Keys  []struct {
				File     string `json:"file"`
				Identity string `json:"identity"`
			} `json:"keys"`
			Options map[string]any `json:"options"`
		} `json:"cases"`
	}](string(testenv.Vector(t, "receipts/manifest.json")))
	root, drifts := testenv.VectorPath(t, "receipts"), 0
	for _, c := range manifest.Cases {
		s, keys := site{T: t, dir: t.TempDir()}, ""
		for name, file := range c.Files {
			if c.Kind == "drift" || c.Kind == "receipt" || c.Kind == "chain" {
				s.write(name, testenv.File(t, filepath.Join(root, file)))
			}
		}
		for i, key := range c.Keys {
			flag := map[bool]string{false: "key", true: "secret"}[strings.HasSuffix(key.File, ".bin")]
			s.write(fmt.Sprint("key", i), testenv.File(t, filepath.Join(root, key.File)))
			keys += fmt.Sprintf(" --%s %s=key%d", flag, key.Identity, i)
		}
		switch {
		case c.Kind == "drift":
			drifts++
			want := decoded[[]any](string(s.read("expected")))
			s.run(0, "local append --log b.log b"+keys)
			for _, b := range []string{"b", "b.log"} {
				if got := decoded[[]any](s.run(min(len(want), 1), "drift --json a "+b+keys).Stdout); !reflect.DeepEqual(got, want) {
					t.Errorf("%s from %s: got %v, want %v", c.ID, b, got, want)
				}
			}
		case c.Kind == "receipt" || c.Kind == "chain" && c.Valid != nil && *c.Valid:
			want := testbin.Run(t, s.dir, "scitt-cli", strings.Fields("verify "+c.Kind+keys)...).Code
			if s.run(want, "local append --log a.log "+c.Kind+keys); want == 0 {
				s.run(0, "local verify --log a.log"+keys)
			}
		}
	}
	if drifts == 0 {
		t.Error("the manifest has no drift case")
	}
}

func TestDrift(t *testing.T) {
	s, other := newSite(t), testlog.Key()
	made := func(key *identity.Signer, agent, output string) []byte {
		return testenv.Must(outcome.Sign(key, outcome.Claims{
			AgentID: cmp.Or(agent, key.DID()), InvocationID: "1", Action: "sum", InputsHash: outcome.Hash(nil), OutputsHash: outcome.Hash([]byte(output)),
		}))
	}
	s.write("a", made(s.key, "", "x"))
	s.write("same", []byte("["), made(s.key, "", "x"), []byte("]"))
	s.write("statement", testlog.Wrap(s.key, "feed", made(s.key, "", "y")).Bytes())
	s.write("other", made(other, "", "y"))
	s.write("named", made(s.key, "agent://a", "x"))
	s.write("forged", made(s.key, "", "x"), made(other, s.key.DID(), "x"))
	s.write("chain", testenv.Must(agentreceipt.Sign(s.key, agentreceipt.Claims{Principal: "did:web:example.com", Action: "data.api.read"})))

	if r := s.run(0, "drift --json a same"); r.Stdout != "[]\n" || r.Stderr != "" {
		t.Errorf("got %v", r)
	}
	s.run(1, "drift a statement", "Drift in 1 of 1")
	s.run(1, "drift --json a other", "output_hash_mismatch", "different agents", other.DID())
	s.run(0, "drift --per-agent a other", "No drift in 0 comparisons")
	s.run(2, "drift a named", "--key agent://a=FILE")
	s.run(0, "drift --key agent://a=agent.pub a named", "different agents")
	s.write("empty")
	s.run(2, "drift a empty", "holds no receipt")
	s.run(0, "drift empty a", "is empty")
	s.run(2, "drift a chain", "no execution outcome receipt")
	for _, command := range []string{"drift --json a forged", "drift --json forged a"} {
		if r := s.run(1, command, "forged:2: invalid"); r.Stdout != "" {
			t.Errorf("%s printed a result: %v", command, r)
		}
	}
}

func TestNowMayBeAhead(t *testing.T) {
	s := newSite(t)
	s.run(0, "keygen --type P-256 --out gate.pem")
	s.write("input", []byte("{}"))
	s.run(0, "receipt new sep2787-attestation --key gate.pem --subject s --intent i --action a --server s --input input --out attestation")
	s.run(0, "verify --now +2m attestation")
	s.run(1, "verify --now 2m attestation", "expiry")
}
