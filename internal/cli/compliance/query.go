package compliance

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/pkg/client"
)

func queryCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "query",
		Short: "List the entries that match filters",
		Example: `  scitt-cli query --feed acme/support-bot
  scitt-cli query --feed-prefix acme/ --risk critical --since 24h --newest`,
		Args: cli.Args(0, 0),
	}
	var q api.Query
	conn := cli.ConnectionFlags(cmd)
	filterFlags(cmd, &q.Filter)
	cmd.Flags().BoolVar(&q.Newest, "newest", false, "list the newest first")
	cmd.Flags().StringVar(&q.Cursor, "cursor", "", "go on where an earlier query with --limit stopped")
	limit := cmd.Flags().Uint("limit", 0, "list at most this many (default all)")
	asJSON := cli.JSONFlag(cmd)
	return conn.Run(cmd, func(c *client.Client, _ []string) error {
		list := entryList{out: cmd.OutOrStdout(), asJSON: *asJSON}
		for {
			if q.Limit = api.MaxLimit; *limit > 0 {
				q.Limit = min(int(*limit)-list.entries, api.MaxLimit)
			}
			page, err := c.Page(cmd.Context(), q)
			if err == nil {
				err = list.print(page.Entries)
			}
			if err != nil {
				return err
			}
			if q.Cursor = page.Next; q.Cursor == "" || *limit > 0 && list.entries >= int(*limit) {
				break
			}
		}
		if !*asJSON {
			list.summarise()
		}
		if q.Cursor != "" {
			cli.Linef(cmd.ErrOrStderr(), "There may be more: add --cursor %s", q.Cursor)
		}
		return nil
	})
}

// An entryList prints entries a page at a time.
type entryList struct {
	out              io.Writer
	asJSON           bool
	entries, repeats int
	// listed holds the first index of each receipt, so that only a second copy in this list is a repeat.
	listed map[uint64]bool
}

func (l *entryList) print(entries []api.Entry) error {
	table := cli.NewTable(l.out)
	if l.entries == 0 && len(entries) > 0 && !l.asJSON {
		l.listed = map[uint64]bool{}
		table.Row("INDEX", "REGISTERED", "FEED", "AGENT OR ISSUER", "FORMAT", "ACTION", "NOTES")
	}
	for _, e := range entries {
		if l.entries++; !l.asJSON {
			first := cmp.Or(e.RepeatOf, e.Index)
			if l.listed[first] {
				l.repeats++
			}
			l.listed[first] = true
			table.Row(fmt.Sprint(e.Index), cli.Time(e.RegisteredAt), cli.Short(e.Feed), cli.Short(cmp.Or(e.Agent, e.Issuer)), e.Format, cli.Short(e.Action), entryNotes(e))
		} else if err := cli.JSON(l.out, e); err != nil {
			return err
		}
	}
	return table.Flush()
}

func entryNotes(e api.Entry) string {
	var notes []string
	for _, note := range []struct {
		applies bool
		text    string
	}{
		{e.Unverified, "UNVERIFIED"},
		{e.Flagged, "FLAGGED"},
		{e.Status != "", e.Status},
		{e.Risk != "", e.Risk + " risk"},
		{e.CoSigned, "co-signed"},
		{e.RepeatOf != 0, fmt.Sprintf("repeat of %d", e.RepeatOf)},
	} {
		if note.applies {
			notes = append(notes, note.text)
		}
	}
	return strings.Join(notes, ", ")
}

func (l *entryList) summarise() {
	switch {
	case l.entries == 0:
		cli.Linef(l.out, "No entry matches.")
	case l.repeats == 0:
		cli.Linef(l.out, "%s", textfile.Count(l.entries, "entry", "entries"))
	default:
		cli.Linef(l.out, "%s and %s", textfile.Count(l.entries-l.repeats, "entry", "entries"), textfile.Count(l.repeats, "repeat", "repeats"))
	}
}
