package evidence

import (
	"testing"

	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/client"
)

func TestANarrowTokenPassesNoTail(t *testing.T) {
	log, key, f := testlog.Start(t, testdb.SQLite(t), testlog.Options{}), newKey(), newFolder(t)
	chain := extend(nil, key, plain(3)...)
	for i, feed := range []string{"a/x", "a/x", "b/x"} {
		log.Add(testlog.Wrap(key, feed, chain[i]))
	}
	with := func(scope string) Verifier {
		c := log.ClientWith(log.Token(scope))
		return Verifier{Log: func() (*client.Client, error) { return c, nil }}
	}
	whole, cut := f.file(lines(chain...)), f.file(lines(chain[:2]...))
	want(t, valid, "log_tail passed", with("read"), whole)
	want(t, invalid, "cut off", with("read"), cut)
	for _, scope := range []string{"read:a/", "read:c/", "register"} {
		want(t, unchecked, "log_tail not_checked", with(scope), cut)
		want(t, unchecked, "inclusion not_checked", with(scope), whole)
	}
}
