package catalog_test

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/parallel"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/internal/policy"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/client"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
	"github.com/scittd/scittd/pkg/verify"
)

// A crowd is the writers of a benchmark's log. Entry i belongs to feed and agent
// i mod 100, and to chain i mod chains, so a page is spread over the whole table.
type crowd struct {
	chains int
	agents []*identity.Signer
	// template is an Agent Receipt that fill copies, changing its names.
	template []byte
}

const crowdSize, pageLength = 100, 100

// statement is signed, but its receipt is not: queries check no signature.
func (c crowd) statement(i int) *scitt.Statement {
	agent := c.agents[i%crowdSize]
	payload := strings.NewReplacer(c.agents[0].DID(), agent.DID(), "CHAIN", fmt.Sprint("chain-", i%c.chains), "CALL", fmt.Sprint("call-", i)).Replace(string(c.template))
	return testlog.Wrap(agent, fmt.Sprint("feed/", i%crowdSize), []byte(payload))
}

func fillCrowd(b *testing.B, l *testlog.Log, size int) crowd {
	c := crowd{chains: max(size/pageLength/crowdSize, 1) * crowdSize}
	for range crowdSize {
		c.agents = append(c.agents, testlog.Key())
	}
	c.template = after(nil, c.agents[0], claims{ChainID: "CHAIN", CorrelationID: "CALL"})
	for err := range parallel.Map(parallel.Count(size), 512, func(i int) error {
		s := c.statement(i)
		d, _ := verify.Decode(s)
		_, err := l.Log.Append(b.Context(), &log.Submission{ID: s.ID(), Content: entry.Content(&policy.Case{Decoded: d})})
		return err
	}) {
		testenv.OK(b, err)
	}
	return c
}

// BenchmarkQuery times requests over loopback HTTP, in logs of the sizes that
// SCITTD_BENCH_ENTRIES lists, parted by commas.
func BenchmarkQuery(b *testing.B) {
	for text := range strings.SplitSeq(cmp.Or(os.Getenv("SCITTD_BENCH_ENTRIES"), "20000"), ",") {
		size := testenv.Must(strconv.Atoi(text))
		b.Run("sqlite/"+text, func(b *testing.B) { benchmarkQueries(b, testdb.SQLite(b), size) })
		b.Run("postgres/"+text, func(b *testing.B) { benchmarkQueries(b, testdb.Postgres(b), size) })
	}
}

func benchmarkQueries(b *testing.B, db testdb.DB, size int) {
	l := testlog.Start(b, db, testlog.Options{})
	crowd, ctx := fillCrowd(b, l, size), b.Context()
	// The log's own client would also check each answer against the OpenAPI description.
	c := testenv.Must(client.New(client.Config{URL: l.URL, HTTP: &http.Client{}}))
	tree := testenv.Must(c.Checkpoint(ctx))
	random := rand.New(rand.NewPCG(1, 2))
	measure := func(name string, prepare func(i int) (request func())) {
		b.Run(name, func(b *testing.B) {
			var times []time.Duration
			for b.Loop() {
				request := prepare(random.IntN(size))
				start := time.Now()
				request()
				times = append(times, time.Since(start))
			}
			slices.Sort(times)
			b.ReportMetric(times[len(times)/2].Seconds()*1000, "median-ms")
			b.ReportMetric(0, "ns/op")
		})
	}
	page := func(f api.Filter, from, want int) func() {
		return func() {
			got := testenv.Must(c.Page(ctx, api.Query{Filter: f, Limit: pageLength, Cursor: fmt.Sprint("from-", from)}))
			if len(got.Entries) != want {
				panic(fmt.Sprintf("%v: got %d entries, want %d", f.Values(), len(got.Entries), want))
			}
		}
	}
	measure("feed", func(i int) func() { return page(api.Filter{Feed: fmt.Sprint("feed/", i%crowdSize)}, i/4, pageLength) })
	measure("agent", func(i int) func() { return page(api.Filter{Agent: crowd.agents[i%crowdSize].DID()}, i/4, pageLength) })
	measure("invocation", func(i int) func() { return page(api.Filter{Invocation: fmt.Sprint("call-", i)}, 0, 1) })
	measure("chain", func(i int) func() {
		return page(api.Filter{Chain: fmt.Sprint("chain-", i%crowd.chains)}, 0, pageLength)
	})
	measure("proof", func(i int) func() {
		id := crowd.statement(i).ID()
		return func() { testenv.Must(c.ProveInclusion(ctx, id, tree.Checkpoint)) }
	})
	measure("unindexed", func(int) func() { return page(api.Filter{Risk: "critical"}, 0, 0) })
}
