package compat_test

import (
	"archive/zip"
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"flag"
	"fmt"
	"math/big"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/base/strictcbor"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testca"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
	"github.com/scittd/scittd/pkg/receipt/xaip"
	"github.com/scittd/scittd/pkg/scitt"
)

var firstRelease = flag.String("first-release", "", "first write "+oddArchive+" with the first release's programs in `DIR`")

// An oddLog is being written by the first release.
type oddLog struct {
	t        *testing.T
	dir      string
	url      string
	oddities []oddity
}

func (l *oddLog) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(*firstRelease, program), args...)
	cmd.Dir, cmd.Env = l.dir, []string{"SCITT_URL=" + l.url}
	return cmd
}

func (l *oddLog) run(program string, args ...string) {
	if out, err := l.command(program, args...).CombinedOutput(); err != nil {
		l.t.Fatalf("%s %q: %v\n%s", program, args, err, out)
	}
}

func (l *oddLog) register(s *scitt.Statement) client.Registration {
	l.t.Helper()
	logged, err := testenv.Must(client.New(client.Config{URL: l.url})).Register(l.t.Context(), s)
	testenv.OK(l.t, err)
	return logged
}

func (l *oddLog) add(what string, warning policy.Reason, s *scitt.Statement) {
	l.t.Helper()
	l.oddities = append(l.oddities, oddity{what, s.ID(), l.register(s).Index, warning})
}

func makeOddLog(t *testing.T) {
	l, root, expired := &oddLog{t: t, dir: t.TempDir()}, testca.NewRoot(), testlog.Key()
	save := func(name string, data []byte) { testenv.OK(t, os.WriteFile(filepath.Join(l.dir, name), data, 0o600)) }
	save("policy.yaml", fmt.Appendf(nil, `version: 1
issuers:
  - {id: "did:key:*", feeds: ["*"], relays: ["*"]}
  - {id: "Acme: builds", feeds: ["*"], x509_roots: %q}
  - {id: retired, keys: [{key: %s, not_after: 2020-01-01}]}
`, root.PEM(), expired.DID()))
	l.run("scittd", "init", "--data-dir", ".", "--origin", origin, "--policy", "policy.yaml")
	server := testbin.Start(t, l.command("scittd", "serve", "--data-dir", ".", "--listen", "127.0.0.1:0"))
	l.url = server.Await(t, `is serving at (\S+)\n`)[1]
	l.run("scitt-cli", "trust", "--out", "trust.json")

	l.addCopies()
	l.run("scitt-cli", "audit", "--trust", "trust.json", "--state", "audit-state")
	l.addReplays()
	l.add("an expired key under another name", policy.BadKey, testlog.Wrap(expired, "odd/alone", []byte("late")))
	l.addStolenChain()
	l.addCertificates(root)
	l.addContents()

	if server.Stop() != 0 {
		t.Fatal(server.Output())
	}
	save("entries.json", testenv.Must(json.Marshal(l.oddities)))
	var file bytes.Buffer
	archive := zip.NewWriter(&file)
	for _, name := range []string{"log.db", "newest-head", "keys/admin.pem", "keys/log-keys-1.json", "trust.json", "audit-state", "entries.json"} {
		testenv.Must(testenv.Must(archive.Create(name)).Write(testenv.File(t, filepath.Join(l.dir, name))))
	}
	testenv.OK(t, archive.Close())
	testenv.OK(t, os.WriteFile(oddArchive, file.Bytes(), 0o644))
}

func (l *oddLog) addCopies() {
	agent, caller := testlog.Key(), testlog.Key()
	bare := testenv.Must(xaip.Sign(agent, xaip.Claims{CallerDID: caller.DID(), ToolName: "t", TaskHash: xaip.Hash(nil), ResultHash: xaip.Hash(nil), Success: true}))
	const anchor = `{"lifecycle_class":"compliance","compliance_anchor":{"basis":"b","retain_until":"9999-01-01T00:00:00Z"},`
	l.add("a stripped co-signature, and a stranger's retention date", "", testlog.Wrap(testlog.Key(), "odd/alone", append([]byte(anchor), bare[1:]...)))
	l.add("the co-signed receipt", "", testlog.Wrap(agent, "odd/alone", testenv.Must(xaip.CoSign(l.t.Context(), bare, xaip.Caller{Signer: caller}, nil))))
}

func (l *oddLog) addReplays() {
	key := testenv.Must(identity.Generate(identity.P256))
	erased, kept, evidence := testlog.Wrap(key, "odd/alone", []byte("erased")), testlog.Wrap(key, "odd/alone", []byte("kept")), testlog.Wrap(key, "odd/alone", []byte("evidence"))
	l.register(erased)
	l.run("scitt-cli", "erase", "--key", "keys/admin.pem", "--reason", "asked", erased.ID().String())
	l.add("the twin of an erased statement", policy.Repeat, testlog.Twin(erased, key.Public()))
	l.add("a statement", "", kept)
	l.add("its twin", policy.Repeat, testlog.Twin(kept, key.Public()))
	admin := testenv.Must(identity.ParseSigner(testenv.File(l.t, filepath.Join(l.dir, "keys", "admin.pem"))))
	l.add("another log's erasure", policy.BadErasure, testenv.Must(scitt.Sign(admin, scitt.Header{Feed: scitt.ErasureFeed, Audience: testlog.Key().DID()},
		fmt.Appendf(nil, `{"version":1,"entry":"%s","reason":"elsewhere"}`, l.register(evidence).ID))))
}

func (l *oddLog) addStolenChain() {
	agent, stolen, thief := testlog.Key(), testlog.Key(), testlog.Key()
	first := testenv.Must(agentreceipt.Sign(agent, agentreceipt.Claims{Principal: "did:user:a", NextKey: stolen.Public()}))
	theft := testenv.Must(agentreceipt.Continue(stolen, testenv.Must(agentreceipt.Parse(first)), agentreceipt.Claims{NextKey: thief.Public()}))
	after := testenv.Must(agentreceipt.Continue(thief, testenv.Must(agentreceipt.Parse(theft)), agentreceipt.Claims{Action: "data.api.read"}))
	l.add("a handover", "", testlog.Wrap(agent, "odd/chain", first))
	l.add("a handover by a stolen key", "", testlog.Wrap(thief, "odd/chain", theft))
	l.run("scitt-cli", "policy", "revoke-key", "--key", "keys/admin.pem", stolen.DID())
	l.add("a receipt by way of a revoked key", policy.BadKey, testlog.Wrap(thief, "odd/chain", after))
}

func (l *oddLog) addCertificates(root *testca.Cert) {
	leaf := root.Issue("leaf")
	modulus := new(big.Int).SetBit(big.NewInt(1), 20_000, 1)
	huge := testenv.Must(x509.CreateCertificate(rand.Reader, &x509.Certificate{}, root.Certificate, &rsa.PublicKey{N: modulus, E: 65537}, root.Key.Crypto()))
	with := func(key *identity.Signer, issuer string, chain ...[]byte) *scitt.Statement {
		return testenv.Must(scitt.Sign(key, scitt.Header{Issuer: issuer, Feed: "odd/alone", Certificates: chain}, []byte("build")))
	}
	l.add("an x5chain that leads to no root", "", with(testlog.Key(), "", testca.NewRoot().Raw))
	l.add("an issuer that is no URI", "", with(leaf.Key, "Acme: builds", leaf.Raw))
	l.add("a huge RSA key", policy.OverLimit, with(leaf.Key, "Acme: builds", leaf.Raw, huge))
}

func (l *oddLog) addContents() {
	agent := testlog.Key()
	body := func(name string, value jsontree.Value) jsontree.Value {
		return testenv.Must(jsontree.Parse(testlog.Outcome(agent))).Without("signature").With(name, value)
	}
	add := func(what string, warning policy.Reason, payload []byte) {
		l.add(what, warning, testlog.Wrap(agent, "odd/alone", payload))
	}
	measured := func(session, at string) *scitt.Statement {
		f := strictcbor.Marshal(testenv.Map{"ccs_score": 1.0, "ghost_lexicon_decay": 0.0, "session_id": session, "fingerprint_ts": at})
		return testenv.Must(scitt.Sign(agent, scitt.Header{Feed: "odd/alone", Fingerprint: f}, nil))
	}
	now := time.Now().UTC()
	add("a time with the offset +24:00", "", body("timestamp", jsontree.Text("2026-01-01T00:00:00+24:00")).Compact())
	add("a time before the year 0", "", body("timestamp", jsontree.Text("0000-01-01T00:00:00+23:00")).Compact())
	l.add("a fingerprint with the offset +24:00", "", measured("s", now.Add(24*time.Hour).Format("2006-01-02T15:04:05")+"+24:00"))
	l.add("a long session ID", policy.OverLimit, measured(strings.Repeat("s", 50_000), now.Format(time.RFC3339)))
	add("a long action", policy.OverLimit, body("action", jsontree.Text(strings.Repeat("a", 50_000))).Compact())
	add("wide JSON", policy.OverLimit, []byte(`{"lifecycle_class":"process","a":[`+strings.Repeat(`"",`, 30_000)+`""]}`))
	add("a private key", policy.PrivateKey, testenv.Must(testlog.Key().PEM()))
	loose := body("amount", jsontree.Value{Kind: jsontree.Number, Text: "1000000000000000063"})
	signature := base64.RawURLEncoding.EncodeToString(testenv.Must(agent.Sign(identity.EdDSA, loose.Canonical())))
	l.add("a respelled number", policy.Malleable, testlog.Wrap(testlog.Key(), "odd/numbers", loose.With("signature", jsontree.Text(signature)).Compact()))
	l.add("a feed that looks like a pattern", "", testlog.Wrap(agent, "odd/*", nil))
}
