// Package testenv gives tests what they need from outside the repository, and
// a few small assertions.
package testenv

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// Missing skips a test for want of something outside the repository. Under
// CI=true it fails the test instead.
func Missing(t testing.TB, what string) {
	t.Helper()
	if os.Getenv("CI") == "true" {
		t.Fatalf("CI must run every test, but %s", what)
	}
	// go test hides skips, so `make test` collects them here to show at the end.
	if path := os.Getenv("SCITTD_TEST_SKIPPED"); path != "" {
		f := Must(os.OpenFile(path, os.O_APPEND|os.O_CREATE|os.O_WRONLY, 0o600))
		defer f.Close()
		fmt.Fprintln(f, what)
	}
	t.Skip(what)
}

// Root returns the top directory of the repository.
func Root() string {
	for dir := Must(os.Getwd()); dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, ".golangci.yml")); err == nil {
			return dir
		}
	}
	panic("testenv: not inside the repository")
}

// VectorPath returns the path of a file of other implementations' test data,
// which is kept outside the repository.
func VectorPath(t testing.TB, name string) string {
	t.Helper()
	dir := os.Getenv("SCITTD_TEST_VECTORS")
	if dir == "" {
		dir = filepath.Join(Root(), "..", "shared", "vectors")
	}
	if _, err := os.Stat(dir); err != nil {
		Missing(t, "the interoperability vectors were not found: set SCITTD_TEST_VECTORS to their directory")
	}
	return filepath.Join(dir, name)
}

// Vectors returns the paths of the vectors that match a pattern: one at least.
func Vectors(t testing.TB, pattern string) []string {
	t.Helper()
	paths := Must(filepath.Glob(VectorPath(t, pattern)))
	if len(paths) == 0 {
		t.Fatalf("no vector matches %s", pattern)
	}
	return paths
}

// Vector returns the contents of a vector.
func Vector(t testing.TB, name string) []byte {
	t.Helper()
	return File(t, VectorPath(t, name))
}

// File returns the contents of a file.
func File(t testing.TB, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	OK(t, err)
	return data
}

// Must returns v, for set-up that cannot fail unless the test is wrong.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// OK ends the test if err is not nil.
func OK(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// WantError checks that err is an error that mentions every one of parts.
func WantError(t testing.TB, err error, parts ...string) {
	t.Helper()
	if err == nil {
		t.Errorf("got no error, want one that mentions %q", parts)
		return
	}
	for _, part := range parts {
		if !strings.Contains(err.Error(), part) {
			t.Errorf("got the error %q, want one that mentions %q", err, part)
		}
	}
}
