package export_test

import (
	"archive/zip"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/evidence/export"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/verify"
)

func (all files) renamed(rename func(string) string) files {
	moved := files{}
	for name, content := range all {
		moved[rename(name)] = content
	}
	return moved
}

func (all files) unzip(t *testing.T) string {
	dir := t.TempDir()
	for name, content := range all {
		testenv.OK(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o755))
		testenv.OK(t, os.WriteFile(filepath.Join(dir, name), content, 0o644))
	}
	return dir
}

func TestBundleZippedAgain(t *testing.T) {
	f := newFixture(t, testdb.SQLite(t))
	data, _ := f.bundle(f.Client, "acme")
	windows := unpack(data).renamed(func(name string) string { return strings.ReplaceAll("case/proof/"+name, "/", `\`) })
	f.want("by Windows", windows.pack(), verify.Options{}, receipt.Valid, "all 5 are valid")

	mac := unpack(data).renamed(func(name string) string { return "proof 2/" + name })
	for _, litter := range []string{"proof 2/.DS_Store", "proof 2/entries/.DS_Store", "__MACOSX/proof 2/._bundle.json"} {
		mac[litter] = []byte{0, 5, 22, 7}
	}
	f.want("by a Mac", mac.pack(zip.FileHeader{Name: "proof 2/"}, zip.FileHeader{Name: "__MACOSX/"}), verify.Options{}, receipt.Valid, "all 5 are valid")
	f.want("a second index", mac.pack(zip.FileHeader{Name: "index.csv"}), verify.Options{}, receipt.Invalid, "does not belong")
	f.want("a second bundle", mac.pack(zip.FileHeader{Name: "other/bundle.json"}), verify.Options{}, receipt.Invalid, "does not belong")
	mac.replace("proof 2/entries/000000000003.scitt", `"pay"`, `"nap"`)
	f.want("edited", mac.pack(), verify.Options{}, receipt.Invalid, "does not prove")
}

func TestUnzippedBundle(t *testing.T) {
	f := newFixture(t, testdb.SQLite(t))
	data, _ := f.bundle(f.Client, "acme")
	for name, c := range map[string]struct {
		change func(files)
		want   receipt.Verdict
	}{
		"as it was":       {func(files) {}, receipt.Valid},
		"browsed":         {func(all files) { all["entries/.DS_Store"], all["Thumbs.db"] = nil, nil }, receipt.Valid},
		"beside others":   {func(all files) { all["notes/a.txt"], all["trust.json"] = nil, nil }, receipt.Valid},
		"a foreign entry": {func(all files) { all["entries/more.scitt"] = nil }, receipt.Invalid},
		"edited":          {func(all files) { all.replace("entries/000000000003.scitt", `"pay"`, `"nap"`) }, receipt.Invalid},
		"an entry gone":   {func(all files) { all.drop("entries/000000000003") }, receipt.Invalid},
		"no manifest":     {func(all files) { all.drop("bundle.json") }, receipt.Invalid},
	} {
		all := unpack(data)
		c.change(all)
		dir := all.unzip(t)
		got := testenv.Must(export.VerifyDir(t.Context(), dir, verify.Options{Trust: f.Trust}, func(string, *verify.Result) {}))
		if !export.IsDir(dir) || got.Verdict != c.want {
			t.Errorf("%s: got %+v", name, got)
		}
	}
	if export.IsDir(files{"bundle.json": nil, "a.scitt": nil}.unzip(t)) {
		t.Error("someone else's bundle.json makes a bundle")
	}
}
