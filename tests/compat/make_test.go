package compat_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/scitt"
)

// makeLog has the programs write a log, and saves it in out.
func makeLog(t *testing.T, out string) {
	dir, db := t.TempDir(), testdb.SQLite(t)
	example := func(name string) string { return filepath.Join(testenv.Root(), "examples", name) }
	scittd := func(args ...string) string {
		return testbin.Want(t, 0, dir, "scittd", append(args, testbin.Flags(db)...)...).Stdout
	}
	testenv.OK(t, os.RemoveAll(out))
	testenv.OK(t, os.MkdirAll(filepath.Join(out, "statements"), 0o755))
	save := func(name string, data []byte) { testenv.OK(t, os.WriteFile(filepath.Join(out, name), data, 0o644)) }

	scittd("init", "--origin", origin)
	token := strings.TrimSpace(scittd("token", "create", "test", "--scope", "register", "--scope", "read"))
	server := testbin.Serve(t, db)
	online := func(args ...string) {
		testbin.Want(t, 0, dir, "scitt-cli", append(args, "--url", server.URL, "--token", token)...)
	}
	register := func(feed, file, saved string, flags ...string) {
		online(append([]string{"register", "--key", "agent.pem", "--feed", feed, "--out", filepath.Join(out, "statements", saved), file}, flags...)...)
	}
	admin := filepath.Join(db.DataDir, "keys", "admin.pem")
	testbin.Want(t, 0, dir, "scitt-cli", "keygen", "--out", "agent.pem")
	testbin.Want(t, 0, dir, "scitt-cli", "fingerprint", "--probes", example("probes.json"), "--out", "fingerprint.json")
	online("trust", "--out", filepath.Join(out, "trust.json"))

	register("acme/outcomes", example("receipt.json"), "outcome.scitt")
	register("acme/chain", example("chain.jsonl"), "chain")
	register("acme/files", example("input.json"), "erased.scitt")
	online("policy", "add-key", "--key", admin, "--feed", "acme/*", "did:agent:planner", "agent.pem.pub")
	register("acme/calls", example("xaip.json"), "xaip.scitt")
	register("acme/files", example("output.json"), "fingerprinted.scitt", "--fingerprint", "fingerprint.json")
	scittd("rotate-key")
	register("acme/calls", example("sep2787-attestation.json"), "sep2787-attestation.scitt")
	register("acme/calls", example("sep2787-receipt.json"), "sep2787-receipt.scitt")
	register("acme/copies", example("receipt.json"), "repeat.scitt")
	register("acme/files", example("probes.json"), "envelope.scitt", "--hash")
	erased := testenv.Must(scitt.ParseStatement(testenv.File(t, filepath.Join(out, "statements", "erased.scitt"))))
	online("erase", "--key", admin, "--reason", "a test", erased.ID().String())

	save("token", []byte(token))
	save("checkpoint", testenv.Must(testenv.Must(client.New(client.Config{URL: server.URL})).Checkpoint(t.Context())).Note)
	if server.Stop() != 0 {
		t.Fatal(server.Output())
	}
	testenv.OK(t, os.MkdirAll(filepath.Join(out, "data", "keys"), 0o755))
	for _, name := range []string{"log.db", "newest-head", "keys/admin.pem", "keys/log-keys-1.json", "keys/log-keys-2.json"} {
		save("data/"+name, testenv.File(t, filepath.Join(db.DataDir, name)))
	}

	cluster := testdb.OwnCluster(t)
	scittd("move", "--to", cluster.URL("postgres"))
	testenv.OK(t, cluster.Run("pg_dump", "--inserts", "--no-owner", "--file", "dump.sql", cluster.URL("postgres")))
	forPsql := regexp.MustCompile(`(?m)^\\.*\n`)
	save("postgres.sql", forPsql.ReplaceAll(testenv.File(t, filepath.Join(cluster.Dir, "dump.sql")), nil))
}
