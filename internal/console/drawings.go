package console

import (
	"fmt"
	"math"
	"math/bits"
	"slices"
	"time"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/catalog"
	"github.com/scittd/scittd/pkg/scitt"
)

// Drawings are laid out in shares of their width and height, not scaled, so that
// their text keeps its size on any screen.

// A share is a length from 0 to 1.
type share float64

func (s share) String() string { return fmt.Sprintf("%.2f%%", 100*float64(s)) }

type activityChart struct {
	Bars    []bar
	Total   int
	Partial bool
}

type bar struct {
	catalog.Day
	X, Middle, Y, Width, Height share
	Label, Href                 string
}

func drawActivity(a catalog.Activity) activityChart {
	chart, most := activityChart{Partial: a.Partial}, 1
	for _, d := range a.Days {
		chart.Total, most = chart.Total+d.Entries, max(most, d.Entries)
	}
	slot := 1 / share(len(a.Days))
	for i, d := range a.Days {
		date, middle, height := d.Start.Format(time.DateOnly), (share(i)+0.5)*slot, share(d.Entries)/share(most)
		chart.Bars = append(chart.Bars, bar{d, middle - 0.35*slot, middle, 1 - height, 0.7 * slot, height, compact(d.Entries), link("search", "since", date, "until", date)})
	}
	return chart
}

// compact writes a count in the room above a bar.
func compact(n int) string {
	switch {
	case n >= 1e6:
		return fmt.Sprintf("%.0fM", float64(n)/1e6)
	case n >= 1e3:
		return fmt.Sprintf("%.0fk", float64(n)/1e3)
	}
	return fmt.Sprint(n)
}

// A bound says on which side of a limit a score must stay.
type bound string

const atLeast, atMost bound = "at least", "at most"

type scoreChart struct {
	Name          string
	Bound         bound
	Limit, Latest float64
	Top, Bottom   float64
	// The zone is the part of the chart that is beyond the limit.
	LimitY, ZoneY, ZoneHeight share
	From, To                  time.Time
	Dots                      []dot
}

// A dot is one measurement, with the line from the one before.
type dot struct {
	Index              uint64
	Time               time.Time
	Value              float64
	X, Y, FromX, FromY share
	// Compressed says that the context was compressed since the dot before.
	Beyond, Compressed bool
}

// drawScores plots one score of points, which are in order of time.
func drawScores(name string, points []api.Point, score func(api.Point) float64, limit float64, side bound) scoreChart {
	last := points[len(points)-1]
	c := scoreChart{Name: name, Bound: side, Limit: limit, Latest: score(last), Top: limit, Bottom: limit, From: points[0].Time, To: last.Time}
	for _, p := range points {
		c.Top, c.Bottom = max(c.Top, score(p)), min(c.Bottom, score(p))
	}
	c.Top, c.Bottom = min(1, math.Ceil(c.Top*10+0.5)/10), max(0, math.Floor(c.Bottom*10-0.5)/10)
	y := func(v float64) share { return share((c.Top - v) / (c.Top - c.Bottom)) }
	if c.LimitY, c.ZoneHeight = y(limit), y(limit); side == atLeast {
		c.ZoneY, c.ZoneHeight = c.LimitY, 1-c.LimitY
	}
	for i, p := range points {
		v := score(p)
		d := dot{Index: p.Index, Time: p.Time, Value: v, X: 0.5, Y: y(v)}
		d.Beyond = p.Breach != "" && (side == atLeast && v < limit || side == atMost && v > limit)
		if span := c.To.Sub(c.From); span > 0 {
			d.X = 0.02 + 0.96*share(p.Time.Sub(c.From))/share(span)
		}
		if d.FromX, d.FromY = d.X, d.Y; i > 0 {
			d.FromX, d.FromY = c.Dots[i-1].X, c.Dots[i-1].Y
			d.Compressed = p.CompressionEvents > points[i-1].CompressionEvents
		}
		c.Dots = append(c.Dots, d)
	}
	return c
}

// A pathDrawing is an inclusion path as a ladder, with the root at the top.
// Its heights are in pixels.
type pathDrawing struct {
	Rungs         []rung
	LeafY, Height int
}

// A rung is one hash of the path: that of the entries from First to Last.
type rung struct {
	Hash        scitt.Hash
	First, Last uint64
	Left        bool
	Y           int
}

func drawPath(p scitt.InclusionProof) pathDrawing {
	const top, pitch = 64, 44
	var d pathDrawing
	start, end := uint64(0), p.Size
	for _, hash := range slices.Backward(p.Path) {
		split := start + 1<<(bits.Len64(end-start-1)-1) // RFC 9162: the largest power of two below the size
		r := rung{Hash: hash, Left: p.Index >= split, Y: top + pitch*len(d.Rungs)}
		if r.Left {
			r.First, r.Last, start = start, split-1, split
		} else {
			r.First, r.Last, end = split, end-1, split
		}
		d.Rungs = append(d.Rungs, r)
	}
	d.LeafY = top + pitch*len(d.Rungs) + 12
	d.Height = d.LeafY + 42
	return d
}
