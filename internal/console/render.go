package console

import (
	"cmp"
	"fmt"
	"html"
	"html/template"
	"io/fs"
	"net/http"
	"net/url"
	"path"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/entry"
	"github.com/scittd/scittd/pkg/scitt"
)

// parseTemplates joins each page's template with the layout and the shared parts.
func parseTemplates() map[string]*template.Template {
	shared := template.Must(template.New("_layout.html").Funcs(template.FuncMap{
		"link": link, "short": short, "clip": clip, "exact": exact, "words": words, "sentence": sentence, "number": number, "count": count,
		"when":     func(t time.Time) string { return t.UTC().Format("2 Jan 2006, 15:04:05") },
		"day":      func(t time.Time) string { return t.UTC().Format("Monday 2 January 2006") },
		"percent":  func(share float64) string { return strconv.FormatFloat(100*share, 'f', 1, 64) + "%" },
		"copyable": func(s string) bool { return len(s) <= longestName },
		"named":    func(name, href string) named { return named{name, href} },
		"field":    func(label, name, href string) field { return field{label, named{name, href}} },
	}).ParseFS(files, "templates/_layout.html", "templates/_parts.html"))
	all := map[string]*template.Template{}
	names, _ := fs.Glob(files, "templates/[a-z]*.html") // the pattern is well formed
	for _, name := range names {
		all[strings.TrimSuffix(path.Base(name), ".html")] = template.Must(template.Must(shared.Clone()).ParseFS(files, name))
	}
	return all
}

// A named is an identifier that is shown short, copied whole, and perhaps a link.
type named struct{ Name, Href string }

// A field is a row of facts, left out if it has no Name.
type field struct {
	Label string
	named
}

// A frame is a page with what surrounds it.
type frame struct {
	page
	Origin string
	// Scope is empty for someone who has not been let in.
	Scope                   entry.Scope
	SignedIn, MayReadPolicy bool
}

func (c *console) compose(r *request, p page) ([]byte, error) {
	scope := r.scope
	f := frame{page: p, Origin: c.log.Known().Origin, Scope: scope, SignedIn: cookieToken(r.Request) != ""}
	if len(scope) > 0 {
		scope, _ = c.catalog.WithPolicies(r.Context(), scope) // a page that tells of a fault can do without the link
		f.MayReadPolicy = scope.Allows(scitt.PolicyFeed)
	}
	var out strings.Builder
	if err := c.templates[p.Template].Execute(&out, f); err != nil {
		c.logger.Error("page not rendered", "template", p.Template, "error", err)
		return nil, problemf(http.StatusInternalServerError, "The page could not be made", "The service's log has the cause.")
	}
	return []byte(reveal(out.String())), nil
}

func (c *console) send(w http.ResponseWriter, r *request, p page, html []byte) error {
	return c.unsent.Send(w, r.client, cmp.Or(p.status, http.StatusOK), "text/html; charset=utf-8", html)
}

// render is for the small pages that need no turn.
func (c *console) render(w http.ResponseWriter, r *request, p page) {
	html, err := c.compose(r, p)
	if err == nil {
		err = c.send(w, r, p, html)
	}
	if err != nil {
		http.Error(w, err.Error(), c.problemOf(err).Status)
	}
}

// reveal spells out direction overrides and all else that would not show. It is
// applied to the whole page, so that no template can forget it.
func reveal(page string) string {
	var b strings.Builder
	for {
		end := strings.IndexAny(page, "\n\r\t")
		if end < 0 {
			return b.String() + textfile.Printable(page)
		}
		b.WriteString(textfile.Printable(page[:end]))
		b.WriteByte(page[end])
		page = page[end+1:]
	}
}

// exact returns an attribute's value in a form that reveal leaves alone, for
// what is copied or sent back.
func exact(s string) template.HTML {
	var b strings.Builder
	for _, r := range html.EscapeString(s) {
		if strconv.IsPrint(r) {
			b.WriteRune(r)
		} else {
			fmt.Fprintf(&b, "&#%d;", r)
		}
	}
	return template.HTML(b.String())
}

// longestName is the longest text that a page links to or offers for copying: a
// feed or an issuer at its limit. Escaped, a longer one could fill a page many times over.
const longestName = utf8.UTFMax * scitt.MaxNameLength

// link returns the address of a page, with those of the parameters that have
// values. It returns none if a value is too long.
func link(name string, pairs ...string) string {
	values := url.Values{}
	for i := 0; i < len(pairs); i += 2 {
		if len(pairs[i+1]) > longestName {
			return ""
		}
		if pairs[i+1] != "" {
			values.Set(pairs[i], pairs[i+1])
		}
	}
	return address(name, values)
}

func address(name string, values url.Values) string {
	return strings.TrimSuffix("/console/"+name+"?"+values.Encode(), "?")
}

// short keeps both ends of an identifier, since either may tell it from others.
// Keys and hashes are cut further than names, which people read.
func short(s string) string {
	start, end := 28, 14
	if strings.HasPrefix(s, "did:key:") || strings.HasPrefix(s, "did:jwk:") {
		start, end = 16, 6
	} else if len(s) >= 64 && strings.Trim(strings.TrimPrefix(s, "sha256:"), "0123456789abcdef") == "" {
		start, end = 12, 6
	}
	runes := []rune(s)
	if len(runes) <= start+end+2 {
		return s
	}
	return string(runes[:start]) + "…" + string(runes[len(runes)-end:])
}

// clip cuts prose to a number of characters.
func clip(most int, s string) string {
	if cut := fmt.Sprintf("%.*s", most, s); len(cut) < len(s) {
		return cut + "…"
	}
	return s
}

// words turns a name like hash_link_mismatch into words.
func words(name any) string { return strings.ReplaceAll(fmt.Sprint(name), "_", " ") }

// sentence starts one of the log's own messages with a capital.
func sentence(s string) string {
	_, n := utf8.DecodeRuneInString(s)
	if first, _, _ := strings.Cut(s, " "); strings.ContainsAny(first, "_:") { // a name, to be left as it is
		return s
	}
	return strings.ToUpper(s[:n]) + s[n:]
}

// number groups the digits of a whole number that is not negative.
func number(n any) string {
	digits := fmt.Sprint(n)
	for i := len(digits) - 3; i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

func count(n any, one, many string) string {
	if fmt.Sprint(n) == "1" {
		return "1 " + one
	}
	return number(n) + " " + many
}

// A part is the start of a list that may be too long to show.
type part[T any] struct {
	Items   []T
	Omitted int
}

func firstOf[T any](all []T, most int) part[T] {
	n := min(len(all), most)
	return part[T]{all[:n], len(all) - n}
}
