package export_test

import (
	"bytes"
	"maps"
	"strings"
	"testing"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/evidence/export"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

func TestRotationsCostNoMoreAsTheyAddUp(t *testing.T) {
	f := fixture{t: t, Log: testlog.Start(t, testdb.SQLite(t), testlog.Options{})}
	f.rotate("short", 10)
	f.rotate("long", 80)
	for name, strip := range map[string]func(files){
		"whole":     func(files) {},
		"no policy": func(all files) { all.drop("context/000000000000") },
		"no hints": func(all files) {
			maps.DeleteFunc(all, func(name string, _ []byte) bool { return strings.HasSuffix(name, ".keys.json") })
		},
	} {
		cost := func(feed string) float64 {
			data, _ := f.bundle(f.Client, feed)
			all := unpack(data)
			strip(all)
			data = all.pack()
			return testing.AllocsPerRun(1, func() { f.mustVerify(data) })
		}
		if short, long := cost("short"), cost("long"); long > 9*short {
			t.Errorf("%s: 10 rotations take %v allocations, and 80 take %v", name, short, long)
		}
	}
}

// What the log says of a receipt's key points at a rotation, and proves none.
func TestAHintAtAnotherChainsRotation(t *testing.T) {
	f := fixture{t: t, Log: testlog.Start(t, testdb.SQLite(t), testlog.Options{})}
	f.rotate("f", 2)
	f.rotate("f", 2)
	data, _ := f.bundle(f.Client, "f")
	all := unpack(data)
	all.drop("context/000000000003")
	all.replace("entries/000000000004.keys.json", `"rotation":3`, `"rotation":1`)
	f.want("pointed elsewhere", all.pack(), verify.Options{}, receipt.Unverified, "rotation in entry 1, which the bundle does not prove")
	all["entries/000000000004.keys.json"] = all["entries/000000000002.keys.json"]
	f.want("with that chain's key", all.pack(), verify.Options{}, receipt.Invalid, "1 of 4 are invalid")
}

func TestBundleUnderALaterPolicy(t *testing.T) {
	f := fixture{t: t, Log: testlog.Start(t, testdb.SQLite(t), testlog.Options{})}
	later := testenv.Must(scitt.Sign(f.Admin(), scitt.Header{Feed: scitt.PolicyFeed, Replaces: testenv.Must(f.Registry.Locate(t.Context(), 0))}, []byte("version: 99")))
	for _, s := range []*scitt.Statement{later, testlog.Wrap(testlog.Key(), "f", []byte("x"))} {
		testenv.Must(f.Log.Log.Append(t.Context(), &log.Submission{ID: s.ID(), Content: entry.OwnContent(s), IsPolicy: s == later}))
	}
	var b bytes.Buffer
	testenv.Must(export.Export{Source: f.Catalog.View(entry.Everything()), Filter: api.Filter{Feed: "f"}}.Bundle(t.Context(), &b, f.anchor()))
	f.want("a later policy", b.Bytes(), verify.Options{}, receipt.Unverified, "later version")
}
