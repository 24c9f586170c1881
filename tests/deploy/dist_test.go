package deploy

import (
	"crypto/sha256"
	"debug/buildinfo"
	"debug/elf"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
)

const module = "github.com/scittd/scittd"

// dist returns `make dist` for this machine alone.
func dist(dir string, settings ...string) *exec.Cmd {
	cmd := exec.Command("make", "-s", "dist", "DIST="+dir, "VERSION=v1.2.3", "PLATFORMS="+runtime.GOOS+"/"+runtime.GOARCH)
	cmd.Dir, cmd.Args = testenv.Root(), append(cmd.Args, settings...)
	return cmd
}

// runExample runs the README's example in dir, with the programs in bin and no others.
func runExample(t *testing.T, bin, dir string) {
	t.Helper()
	serve := exec.Command(filepath.Join(bin, "scittd"), "serve", "--listen", "127.0.0.1:0")
	serve.Dir, serve.Env = dir, []string{}
	url := testbin.Start(t, serve).Await(t, `is serving at (\S+)\n`)[1]
	example := exec.Command("sh", "-euc", testenv.ReadmeBlock(t, "example"))
	example.Dir, example.Env = dir, []string{"PATH=" + bin + ":/usr/bin:/bin", "HOME=" + t.TempDir(), "SCITT_URL=" + url}
	output := run(t, example)
	if _, entries := get(t, "", url+"/v1/entries"); !strings.Contains(entries, `"index":1,`) {
		t.Errorf("the example logged nothing. It printed:\n%s", output)
	}
}

func TestArchive(t *testing.T) {
	t.Parallel()
	need(t, "git", "tar")
	first, second := t.TempDir(), t.TempDir()
	name := "scittd-v1.2.3-" + runtime.GOOS + "-" + runtime.GOARCH
	run(t, dist(first))
	run(t, dist(second))
	archive := filepath.Join(first, name+".tar.gz")
	want := fmt.Sprintf("%x  %s.tar.gz\n", sha256.Sum256(testenv.File(t, archive)), name)
	for _, dir := range []string{first, second} {
		if got := string(testenv.File(t, filepath.Join(dir, "SHA256SUMS"))); got != want {
			t.Errorf("SHA256SUMS is %q, want %q", got, want)
		}
	}

	run(t, exec.Command("tar", "-xzf", archive, "-C", first))
	dir := filepath.Join(first, name)
	for _, file := range []string{"README.md", "docs/deployment.md", unitFile} {
		testenv.File(t, filepath.Join(dir, file))
	}
	for _, program := range []string{"scittd", "scitt-cli"} {
		path := filepath.Join(dir, program)
		if version := run(t, exec.Command(path, "--version")); !strings.HasSuffix(version, " v1.2.3\n") {
			t.Errorf("%s --version prints %q", program, version)
		}
		if runtime.GOOS == "linux" {
			file := testenv.Must(elf.Open(path))
			if file.Section(".interp") != nil {
				t.Errorf("%s is not static", program)
			}
			testenv.OK(t, file.Close())
		}
	}
	runExample(t, dir, dir)
}

func TestDistRefusesBadSettings(t *testing.T) {
	wantFailure(t, dist(t.TempDir(), "PLATFORMS=linux"), "unknown platform linux")
	wantFailure(t, dist(t.TempDir(), "VERSION=release/1"), "cannot be part of a file name")
}

// TestGoInstall installs the last commit as a user would, except that git finds
// the repository on disk and the dependencies come from the module cache.
func TestGoInstall(t *testing.T) {
	t.Parallel()
	need(t, "git")
	run(t, exec.Command("go", "-C", testenv.Root(), "mod", "graph")) // caches every go.mod that it may ask for
	cache := strings.TrimSpace(run(t, exec.Command("go", "env", "GOMODCACHE")))
	bin, dir := t.TempDir(), t.TempDir()
	install := exec.Command("go", "install", module+"/cmd/scittd@HEAD", module+"/cmd/scitt-cli@HEAD")
	install.Dir = dir
	install.Env = append(os.Environ(), "GOBIN="+bin, "CGO_ENABLED=0",
		"GOPROXY=file://"+cache+"/cache/download", "GONOPROXY="+module, "GOSUMDB=off", "GIT_ALLOW_PROTOCOL=file",
		"GIT_CONFIG_COUNT=1", "GIT_CONFIG_KEY_0=url.file://"+testenv.Root()+".insteadOf", "GIT_CONFIG_VALUE_0=https://"+module)
	run(t, install)

	want := testenv.Must(buildinfo.ReadFile(filepath.Join(bin, "scittd"))).Main.Version
	if version := run(t, exec.Command(filepath.Join(bin, "scittd"), "--version")); !strings.HasSuffix(version, " "+want+"\n") {
		t.Errorf("scittd --version prints %q, want the module's version %s", version, want)
	}
	testenv.OK(t, os.CopyFS(filepath.Join(dir, "examples"), os.DirFS(inRepo("examples"))))
	runExample(t, bin, dir)
}
