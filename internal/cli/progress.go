package cli

import (
	"fmt"
	"io"
	"strings"
	"time"
)

// A Progress is a progress bar. It shows only on a terminal, and only once the
// work has taken a moment. It is for one goroutine.
type Progress struct {
	w           io.Writer // nil if it is not a terminal
	verb        string
	start, next time.Time
	shown       bool
}

const redrawEvery = 150 * time.Millisecond

// NewProgress starts a bar that counts things done, as in "1200 registered".
func NewProgress(w io.Writer, verb string) *Progress {
	p := &Progress{verb: verb, start: time.Now(), next: time.Now().Add(redrawEvery)}
	if isTerminal(w) {
		p.w = w
	}
	return p
}

// Update shows the count done, and the fraction done if it is above zero.
func (p *Progress) Update(done uint64, fraction float64) {
	if p.w == nil || time.Now().Before(p.next) {
		return
	}
	p.next, p.shown = time.Now().Add(redrawEvery), true
	bar := ""
	if fraction = min(fraction, 1); fraction > 0 {
		bar = fmt.Sprintf("[%-30s] %3.0f%%  ", strings.Repeat("=", int(30*fraction)), 100*fraction)
	}
	fmt.Fprintf(p.w, "\r%s%d %s, %.0f a second\x1b[K", bar, done, p.verb, float64(done)/time.Since(p.start).Seconds())
}

// Clear removes the bar, before other output or at the end.
func (p *Progress) Clear() {
	if p.shown {
		fmt.Fprint(p.w, "\r\x1b[K")
		p.shown = false
	}
}
