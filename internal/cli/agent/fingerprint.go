package agent

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/base/input"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/pkg/fingerprint"
)

func fingerprintCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "fingerprint --probes FILE",
		Short: "Measure how consistent an agent still is with its earlier self",
		Long: `Measure how consistent an agent still is with its earlier self, and write the
fingerprint that sign and register take with --fingerprint.

CCS comes from the probes: questions, each with the agent's earlier and later
answer. Ghost lexicon decay comes from --before and --after, or without them
from all the earlier and all the later answers.`,
		Example: `  scitt-cli fingerprint --probes probes.json --before monday.txt --after today.txt
  scitt-cli verify --probe-digest "$(scitt-cli fingerprint --digest --probes rerun.json)" receipt.scitt`,
		Args: cli.Args(0, 0),
	}
	flags := cmd.Flags()
	probes := flags.String("probes", "", "JSON `FILE` with probe_id, pre_response and post_response for each probe")
	before := flags.String("before", "", "`FILE` with text that the agent wrote earlier")
	after := flags.String("after", "", "`FILE` with text that it wrote later")
	session := flags.String("session", "", "the session's `ID`")
	events := flags.Uint32("compression-events", 0, "how often the agent's context has been compressed")
	when := flags.String("time", "", "the `TIME` of the measurement (default now)")
	out := flags.String("out", "fingerprint.json", "`FILE` for the fingerprint, or -")
	onlyDigest := flags.Bool("digest", false, "only print the digest of the later answers, for verify --probe-digest")
	asJSON := cli.JSONFlag(cmd)
	_ = cmd.MarkFlagRequired("probes") // it is defined above
	cmd.MarkFlagsRequiredTogether("before", "after")
	cmd.MarkFlagsMutuallyExclusive("digest", "out")
	cmd.MarkFlagsMutuallyExclusive("digest", "json")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		at, timeErr := cli.ParseTimeFlag("time", *when)
		m, err := measureFiles(*probes, *before, *after)
		if err := errors.Join(timeErr, err); err != nil {
			return err
		}
		if *onlyDigest {
			cli.Linef(cmd.OutOrStdout(), "%s", m.Digest)
			return nil
		}
		f := m.Fingerprint(cmp.Or(at, time.Now().Truncate(time.Second)))
		f.SessionID, f.CompressionEvents = *session, uint64(*events)
		var file bytes.Buffer
		if err := cli.JSON(&file, f); err != nil {
			return err
		}
		if err := cli.Save(cmd.OutOrStdout(), *out, file.Bytes()); err != nil {
			return err
		}
		if err := fingerprint.DefaultLimits().Check(f, f.Time); err != nil {
			defer cli.Linef(cmd.ErrOrStderr(), "warning: a log with the default limits will refuse it: %v", err)
		}
		if len(m.Lexicon.Ghosts)+len(m.Lexicon.Retained) == 0 {
			defer cli.Linef(cmd.ErrOrStderr(), "warning: the earlier text has no word of six letters or more, so a decay of 0 means nothing")
		}
		if *asJSON {
			return cli.JSON(cli.Notes(cmd, *out), m)
		}
		return printMeasurement(cli.Notes(cmd, *out), m, *out)
	}
	return cmd
}

func measureFiles(probesPath, beforePath, afterPath string) (*fingerprint.Measurement, error) {
	probes, err := input.Load(probesPath, fingerprint.ParseProbes)
	if err != nil {
		return nil, err
	}
	if beforePath == "" {
		var before, after strings.Builder
		for _, p := range probes {
			before.WriteString(p.Before + "\n")
			after.WriteString(p.After + "\n")
		}
		return fingerprint.Measure(before.String(), after.String(), probes)
	}
	before, beforeErr := input.Load(beforePath, unicodeText)
	after, afterErr := input.Load(afterPath, unicodeText)
	if err := errors.Join(beforeErr, afterErr); err != nil {
		return nil, err
	}
	return fingerprint.Measure(before, after, probes)
}

// unicodeText refuses a legacy code page, whose words would silently not count.
func unicodeText(data []byte) (string, error) {
	text := textfile.Decode(data)
	for i, line := range bytes.Split(text, []byte("\n")) {
		if !utf8.Valid(line) {
			return "", fmt.Errorf("line %d is not UTF-8\nhint: save the file as UTF-8 or UTF-16", i+1)
		}
	}
	return string(text), nil
}

func printMeasurement(w io.Writer, m *fingerprint.Measurement, saved string) error {
	c, l := m.Consistency, m.Lexicon
	table := cli.NewTable(w)
	table.Row("ccs_score", fmt.Sprintf("%v (%s): %d of %d probes held", c.Score, c.Interpretation, c.Held, len(c.Probes)))
	for _, p := range c.Probes {
		if !p.Held {
			table.Row("  did not hold", fmt.Sprintf("%s: similarity %v, lost %q", p.ID, p.Similarity, p.Lost))
		}
	}
	table.Row("ghost_lexicon_decay", fmt.Sprintf("%v (%s): %d of %d words lost", l.Decay, l.Interpretation, len(l.Ghosts), len(l.Ghosts)+len(l.Retained)))
	table.Field("  lost", strings.Join(l.Ghosts[:min(len(l.Ghosts), 20)], ", "))
	table.Row("fingerprint_digest", m.Digest)
	table.Row("saved", saved)
	return table.Flush()
}
