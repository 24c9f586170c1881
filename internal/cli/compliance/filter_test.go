package compliance_test

import (
	"path/filepath"
	"testing"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
)

func TestFilterFlags(t *testing.T) {
	a := newAuditor(t, testdb.SQLite(t))
	a.run(0, "keygen --out bot.pem")
	a.agent = testenv.Must(identity.ParseSigner(testenv.File(t, filepath.Join(a.dir, "bot.pem"))))
	a.put("acme/a", testlog.Outcome(a.agent), testenv.Must(agentreceipt.Sign(a.agent, agentreceipt.Claims{ChainID: "job", Principal: "did:user:ada", Action: "filesystem.file.read"})))
	a.ask(0, "query --agent bot.pem.pub --issuer bot.pem --feed acme/* --acted-since 1w", "2 entries", a.agent.DID())
	a.ask(0, "chain job --agent bot.pem.pub --json", `"index":2`, `"chain":"job"`, `"entry":"`, `"verdict":"valid"}`)
	for command, complaint := range map[string]string{
		"query --agent missing.pem": "missing.pem", "query --agent trust.json": "trust.json", "feeds --subject=": "subject", "report drift --feed a --feed b": "feed",
		"export --out all.csv --since 1h --until 2h": "start before it ends",
	} {
		a.ask(2, command, complaint)
	}
}
