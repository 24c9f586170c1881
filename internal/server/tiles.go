package server

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"net/http"

	"github.com/scittd/scittd/internal/base/tile"
	"github.com/scittd/scittd/internal/log"
)

// cachedTiles is how many full tiles are kept: about 17 MB.
const cachedTiles = 2048

func (s *Server) tile(w http.ResponseWriter, r *request) error {
	path := r.URL.Path[1:]
	data, cached := s.tiles.Get(path)
	if !cached {
		t, err := tile.Parse(path)
		if err != nil {
			return problemf(http.StatusNotFound, "not_found", "%v", err)
		}
		if data, err = s.readTile(r.Context(), t); errors.Is(err, log.ErrRange) {
			return problemf(http.StatusNotFound, "not_found", "the tree does not reach this tile yet")
		} else if err != nil {
			return err
		}
		if t.Width == tile.Width {
			s.tiles.Add(path, data)
		}
	}
	w.Header().Set("Cache-Control", "public, max-age=604800, immutable")
	return reply(w, http.StatusOK, "application/octet-stream", data)
}

// readTile does not compress bundles: they are digests, which do not shrink.
func (s *Server) readTile(ctx context.Context, t tile.Tile) ([]byte, error) {
	if t.Level != tile.Entries {
		hashes, err := s.log.Nodes(ctx, uint(t.Level*tile.Height), t.N*tile.Width, uint64(t.Width))
		return bytes.Join(hashes, nil), err
	}
	ids, err := s.log.IDs(ctx, t.N*tile.Width, uint64(t.Width))
	var bundle []byte
	for _, id := range ids {
		bundle = append(binary.BigEndian.AppendUint16(bundle, uint16(len(id))), id[:]...)
	}
	return bundle, err
}
