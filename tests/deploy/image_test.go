package deploy

import (
	"encoding/json"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/testenv"
)

// An image is what the Dockerfile's last stage says about running it.
type image struct {
	user, volume string
	entrypoint   []string
	env          []string
}

func readImage(t *testing.T) (im image) {
	t.Helper()
	for line := range strings.Lines(string(testenv.File(t, inRepo("Dockerfile")))) {
		switch instruction, rest, _ := strings.Cut(strings.TrimSpace(line), " "); instruction {
		case "FROM":
			im = image{}
		case "USER":
			im.user = rest
		case "VOLUME":
			im.volume = rest
		case "ENV":
			im.env = append(im.env, strings.Fields(rest)...)
		case "ENTRYPOINT":
			testenv.OK(t, json.Unmarshal([]byte(rest), &im.entrypoint))
		}
	}
	return im
}

// container returns a sandbox with the image's environment.
func (im image) container() *sandbox {
	s := newSandbox()
	for _, pair := range im.env {
		if name, value, _ := strings.Cut(pair, "="); name != "PATH" {
			s.env[name] = value
		}
	}
	return s
}

func TestImageIsUnprivileged(t *testing.T) {
	im := readImage(t)
	// Kubernetes can tell that a user is not root only from a number.
	if uid, _, _ := strings.Cut(im.user, ":"); strings.Trim(uid, "0") == "" || strings.Trim(uid, "0123456789") != "" {
		t.Errorf("the image runs as %q", im.user)
	}
	if dir := im.container().env["SCITTD_DATA_DIR"]; dir == "" || dir != im.volume {
		t.Errorf("the data directory is %q, but the volume is %q", dir, im.volume)
	}
}

func TestBuildContextIsTheSourceAndNoMore(t *testing.T) {
	var patterns []string
	for line := range strings.Lines(string(testenv.File(t, inRepo(".dockerignore")))) {
		if !strings.HasPrefix(line, "#") {
			patterns = append(patterns, strings.TrimSpace(line))
		}
	}
	list := exec.Command("go", "list", "-deps", "./cmd/scittd", "./cmd/scitt-cli")
	list.Dir = testenv.Root()
	want := []string{"!go.mod", "!go.sum"}
	for pkg := range strings.FieldsSeq(run(t, list)) {
		if path, ours := strings.CutPrefix(pkg, module+"/"); ours {
			top, _, _ := strings.Cut(path, "/")
			want = append(want, "!"+top)
		}
	}
	slices.Sort(want)
	slices.Sort(patterns[1:])
	if want = append([]string{"*"}, slices.Compact(want)...); !slices.Equal(patterns, want) {
		t.Errorf(".dockerignore has %q, want %q", patterns, want)
	}
}
