package e2e

import (
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/testenv"
)

func TestEachThreatNamesATestThatExists(t *testing.T) {
	const testName = `((?:Test|Fuzz)\w+)`
	declared, named := regexp.MustCompile(`(?m)^func `+testName), regexp.MustCompile("`"+testName+"`")
	exists, root := map[string]bool{}, os.DirFS(testenv.Root())
	for _, dir := range []string{"internal", "pkg", "tests"} {
		testenv.OK(t, fs.WalkDir(root, dir, func(path string, _ fs.DirEntry, err error) error {
			if strings.HasSuffix(path, "_test.go") {
				for _, match := range declared.FindAllSubmatch(testenv.Must(fs.ReadFile(root, path)), -1) {
					exists[string(match[1])] = true
				}
			}
			return err
		}))
	}
	for line := range strings.Lines(string(testenv.File(t, filepath.Join(testenv.Root(), "docs", "threat-model.md")))) {
		tests := named.FindAllStringSubmatch(line, -1)
		if len(tests) == 0 && strings.HasPrefix(line, "| ") && !strings.HasPrefix(line, "| Cannot |") {
			t.Errorf("no test holds %s", line)
		}
		for _, match := range tests {
			if !exists[match[1]] {
				t.Errorf("there is no %s", match[1])
			}
		}
	}
}
