package instance

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/scittd/scittd/internal/entry/row"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/storage/postgres"
	"github.com/scittd/scittd/internal/storage/sqlite"
	"github.com/scittd/scittd/pkg/scitt"
)

// Move moves a SQLite log to an empty PostgreSQL database, and returns its head.
// If it is interrupted, it can be run again.
//
// At no moment can both databases be extended. The source is sealed first, and
// then the destination commits all of the log at once.
func (c Config) Move(ctx context.Context, url string, progress func(copied, all uint64)) (scitt.Checkpoint, error) {
	if _, err := os.Stat(c.SQLitePath()); err != nil {
		return scitt.Checkpoint{}, c.noLog()
	}
	claim, err := sqlite.NewClaim(c.SQLitePath())
	if err != nil {
		return scitt.Checkpoint{}, err
	}
	defer claim.Release()
	source, err := claim.Open(ctx)
	if err != nil {
		return scitt.Checkpoint{}, err
	}
	defer source.Close()
	mark, markErr := c.marked()
	earlier, err := source.Moved(ctx)
	if err := errors.Join(markErr, err, checkURL(url)); err != nil {
		return scitt.Checkpoint{}, err
	}
	if earlier.Destination != "" {
		// The mark may have gone on with the destination, which shows that the log arrived.
		stored, _ := source.Head(ctx)
		earlier.Arrived = earlier.Arrived || mark.Size > stored.Size
		mark = sighting{}
	}
	_, head, err := checkCopy(ctx, source, mark)
	if err != nil {
		return scitt.Checkpoint{}, fmt.Errorf("%s was not moved: %w", c.Database(), err)
	}
	return head.Checkpoint, move(ctx, source, head, earlier, url, progress)
}

func move(ctx context.Context, source *sqlite.Store, head *log.Head, earlier sqlite.Move, url string, progress func(copied, all uint64)) error {
	name := postgres.Describe(url)
	if earlier.Destination != "" && earlier.Destination != name {
		return earlier.Err()
	}
	destination, err := postgres.Open(ctx, url, false)
	if err != nil {
		return err
	}
	defer destination.Close()

	switch _, err = destination.Head(ctx); {
	case err == nil && earlier.Destination == "":
		err = fmt.Errorf("%s holds a log already; give an empty database", name)
	case errors.Is(err, row.ErrNotFound) && earlier.Arrived:
		err = fmt.Errorf("the log moved to %s before and may have grown there; restore that database from its own backup", name)
	case errors.Is(err, row.ErrNotFound):
		err = destination.Import(ctx, source,
			func(copied uint64) { progress(copied, head.Size) },
			func() error { return source.SetMoved(ctx, sqlite.Move{Destination: name}) })
	}
	if err != nil {
		return err
	}
	if _, _, err := checkCopy(ctx, destination, sighting{head.Checkpoint, "the SQLite log"}); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return source.SetMoved(ctx, sqlite.Move{Destination: name, Arrived: true})
}
