package tile

import "testing"

func TestPaths(t *testing.T) {
	for path, want := range map[string]Tile{
		"tile/0/005":              {0, 5, 256},
		"tile/1/x001/000.p/2":     {1, 1000, 2},
		"tile/entries/002.p/188":  {Entries, 2, 188},
		"tile/63/x001/x234/067":   {63, 1234067, 256},
		"tile/entries/x001/x000/": {},
		"tile/data/000":           {},
		"tile/64/000":             {},
		"tile/0/5":                {},
		"tile/0/x000/005":         {},
		"tile/00/005":             {},
		"tile/0/000.p/0":          {},
		"tile/0/000.p/256":        {},
		"tile/8/0/000":            {},
	} {
		if got, err := Parse(path); got != want || (err != nil) != (want == Tile{}) {
			t.Errorf("Parse(%s) = %v, %v", path, got, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("tile/entries/x001/002.p/188")
	f.Fuzz(func(t *testing.T, path string) {
		if got, err := Parse(path); err == nil && (got.Level < Entries || got.Width < 1 || got.Width > Width || got.N*Width/Width != got.N) {
			t.Fatalf("Parse(%s) = %v", path, got)
		}
	})
}
