package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
)

// TestReadme runs the README's commands as they are written. Only the port and
// the directories come from the environment.
func TestReadme(t *testing.T) {
	work := t.TempDir()
	testenv.OK(t, os.Symlink(testbin.Dir(), filepath.Join(work, "bin")))
	testenv.OK(t, os.Symlink(filepath.Join(testenv.Root(), "examples"), filepath.Join(work, "examples")))

	start := exec.Command("sh", "-ec", testenv.ReadmeBlock(t, "start"))
	start.Dir, start.SysProcAttr = testenv.Root(), &syscall.SysProcAttr{Setpgid: true}
	start.Env = append(os.Environ(), "SCITTD_LISTEN=127.0.0.1:0", "SCITTD_DATA_DIR="+filepath.Join(work, "scittd-data"))
	service := testbin.Start(t, start)
	interrupt := func() { _ = syscall.Kill(-service.Pid, syscall.SIGINT) } // as Ctrl-C does
	t.Cleanup(interrupt)
	url := service.Await(t, `is serving at (\S+)\n`)[1]

	run := func(script string) string {
		t.Helper()
		cmd := exec.Command("sh", "-ec", script)
		cmd.Dir, cmd.Env = work, append(os.Environ(), "SCITT_URL="+url)
		output, err := cmd.CombinedOutput()
		if err != nil || !strings.Contains(string(output), "receipt.scitt: VALID") {
			t.Fatalf("%v\n%s", err, output)
		}
		return string(output)
	}
	lines := strings.Split(strings.TrimSpace(testenv.ReadmeBlock(t, "example")), "\n")
	run(strings.Join(lines, "\n"))

	interrupt()
	service.Await(t, "msg=stopped")
	if offline := run(lines[0] + "\n" + lines[len(lines)-1]); !strings.Contains(offline, "entry 1 of 2") {
		t.Errorf("inclusion was not checked:\n%s", offline)
	}
}
