package testenv

import (
	"path/filepath"
	"strings"
	"testing"
)

// ReadmeBlock returns the README's code block that follows <!-- name -->.
func ReadmeBlock(t testing.TB, name string) string {
	t.Helper()
	_, rest, found := strings.Cut(string(File(t, filepath.Join(Root(), "README.md"))), "<!-- "+name+" -->\n```sh\n")
	block, _, closed := strings.Cut(rest, "```")
	if !found || !closed {
		t.Fatalf("the README has no block marked %s", name)
	}
	return block
}
