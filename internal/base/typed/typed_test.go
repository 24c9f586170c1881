package typed_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/base/typed"
)

// reads holds read to a table, in which "" stands for an error.
func reads[T any](t *testing.T, read func(string) (T, error), table map[string]string) {
	t.Helper()
	for text, want := range table {
		value, err := read(text)
		got := fmt.Sprint(value)
		if at, ok := any(value).(time.Time); ok {
			got = at.UTC().Format(time.RFC3339Nano)
		}
		if (err != nil) != (want == "") || err == nil && got != want {
			t.Errorf("%q gives %s, %v; want %q", text, got, err, want)
		}
	}
}

func TestSpan(t *testing.T) {
	reads(t, typed.Span, map[string]string{
		"0": "0s", "142ms": "142ms", "1.5h": "1h30m0s", "1d12h": "36h0m0s", "1W": "168h0m0s", "1y": "8760h0m0s", "2 days, 3 hours\n": "51h0m0s", "0.5d": "12h0m0s",
		"": "", "7": "", "-1h": "", "1M": "", "1mo": "", "d": "", "1h30": "", "293y": "", "200y200y": "", "1e3s": "",
	})
}

func TestTimes(t *testing.T) {
	const ten = "2020-12-20T10:00:00Z"
	reads(t, typed.Time, map[string]string{
		"2020-12-20": "2020-12-20T00:00:00Z", "2020-12-20 10:00": ten, "2020-12-20t10:00z": ten, "2020-12-20T11:00:00+0100": ten, "2020-12-20 9:00 -01": ten,
		"2020-12-20T11:00:00 01:00": ten, "2020-12-20 10:00:00 UTC": ten, "2020-12-20 10:00:00 +0000 UTC": ten, "2020-12-20T10:00:00.25Z": "2020-12-20T10:00:00.25Z",
		"": "", "2020-02-30": "", "12/20/2020": "", "2020-12-20 24:00": "", "2020-12-20T10:00+24:00": "", "2020-12-20 10:00 CET": "", "1d": "",
	})
	now := time.Date(2020, 12, 20, 10, 0, 0, 0, time.UTC)
	at := func(read func(string, time.Time) (time.Time, error)) func(string) (time.Time, error) {
		return func(s string) (time.Time, error) { return read(s, now) }
	}
	reads(t, at(typed.Since), map[string]string{"2020-12-20": "2020-12-20T00:00:00Z", "1 week ago": "2020-12-13T10:00:00Z", "soon": ""})
	reads(t, at(typed.Until), map[string]string{"2020-12-20": "2020-12-21T00:00:00Z", "2020-12-20 10:00": ten, "1h": "2020-12-20T09:00:00Z"})
	reads(t, at(typed.Expiry), map[string]string{"2020-12-20": "2020-12-21T00:00:00Z", "1d": "2020-12-21T10:00:00Z", "1d ago": ""})
}

func TestNames(t *testing.T) {
	choice := func(s string) (string, error) { return typed.Choice(s, "agent-receipt", "learned_context") }
	reads(t, choice, map[string]string{"AGENT-RECEIPT": "agent-receipt", "Learned Context\n": "learned_context", "agent": "", "": ""})
	reads(t, typed.Hash, map[string]string{"ABCD": "abcd", "sha384:abcd": "abcd", "SHA-256:AB\n": "ab", "sha512-ab": "ab", "0xab": "ab", "sha256:": "", "abc": "", "file.txt": ""})
	reads(t, typed.ID, map[string]string{"0123ABCD9…": "0123abcd9", "0123abc": "", "0123abcdx0": "", strings.Repeat("a", 65): ""})
	reads(t, typed.URL, map[string]string{
		"localhost:8080": "http://localhost:8080", ":80": "http://127.0.0.1:80", "[::1]:80/a": "http://[::1]:80/a", "log.example.com/a\n": "https://log.example.com/a",
		"HTTP://log.example.com": "http://log.example.com", "127.0.0.1.example.com": "https://127.0.0.1.example.com", "": "", "ftp://a": "", "http:/a": "", "/a": "",
	})
	matches := func(s string) (string, error) {
		p, err := typed.ParsePattern(s)
		return fmt.Sprint(p.Match("acme/"), p.Match("acme/bot"), p.Match("acme")), err
	}
	reads(t, matches, map[string]string{"acme/*": "true true false", "acme/": "true false false", "*": "true true true", "": "", "*/bot": "", "acme/**": ""})
}

// FuzzTyped holds that whatever is read means the same when it is printed and read again.
func FuzzTyped(f *testing.F) {
	for _, seed := range []string{"1d12h", "1.5h", "2020-12-20 10:00+0100", "sha384:ABCD", "0123abcd…", "acme/*", "localhost:80"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, s string) {
		again(t, s, typed.Span, time.Duration.String)
		again(t, s, typed.Time, func(at time.Time) string { return at.Format(time.RFC3339Nano) })
		again(t, s, typed.ParsePattern, typed.Pattern.String)
		again(t, s, typed.Hash, strings.Clone)
		again(t, s, typed.ID, strings.Clone)
		if u, err := typed.URL(s); err == nil && (u.Hostname() == "" || !strings.HasPrefix(u.Scheme, "http")) {
			t.Errorf("%q gives the URL %s", s, u)
		}
		if want, err := time.ParseDuration(s); err == nil && !strings.HasPrefix(s, "-") {
			if got, err := typed.Span(s); got != want {
				t.Errorf("%q gives %v, %v; the standard library reads %v", s, got, err, want)
			}
		}
	})
}

func again[T any](t *testing.T, s string, read func(string) (T, error), show func(T) string) {
	first, err := read(s)
	if err != nil {
		return
	}
	if second, err := read(show(first)); err != nil || show(second) != show(first) {
		t.Errorf("%q gives %s, and that gives %s, %v", s, show(first), show(second), err)
	}
}
