// Package tile names the tiles of C2SP tlog-tiles.
package tile

import (
	"fmt"
	"strconv"
	"strings"

	"golang.org/x/mod/sumdb/tlog"
)

const (
	// Height is how many levels of the tree one level of tiles spans.
	Height = 8
	// Width is how many hashes or entries a full tile holds.
	Width = 1 << Height
	// Entries is the Level of a bundle of entries.
	Entries = -1
)

// A Tile is the first Width items of tile N at a Level.
type Tile struct {
	Level int
	N     uint64
	Width int
}

// Path returns the tile's path below the log's URL, such as tile/0/x001/234.p/5.
func (t Tile) Path() string {
	// The checksum database writes the same, with the height and another word.
	path := tlog.Tile{H: Height, L: t.Level, N: int64(t.N), W: t.Width}.Path()
	return strings.Replace(strings.Replace(path, "tile/8/", "tile/", 1), "data", "entries", 1)
}

// Parse reads the one spelling of a path that Path gives.
func Parse(path string) (Tile, error) {
	t, err := tlog.ParseTilePath(strings.Replace(strings.Replace(path, "tile/", "tile/"+strconv.Itoa(Height)+"/", 1), "entries", "data", 1))
	parsed := Tile{Level: t.L, N: uint64(t.N), Width: t.W}
	// No tree has 2^63 leaves, and the bounds keep later arithmetic from overflowing.
	if err != nil || t.L > 63 || t.N < 0 || t.N >= 1<<54 || parsed.Path() != path {
		return Tile{}, fmt.Errorf("%.100q is not the path of a tile", path)
	}
	return parsed, nil
}
