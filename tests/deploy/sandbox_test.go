// Package deploy tests the files that deploy a log. It needs no container
// engine, cluster or init system: it reads each file as they would, and runs the
// real programs with its commands and settings, with paths moved to temporary
// directories and addresses to loopback.
package deploy

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testdb"
)

func inRepo(path string) string { return filepath.Join(testenv.Root(), path) }

func need(t *testing.T, programs ...string) {
	t.Helper()
	for _, program := range programs {
		if _, err := exec.LookPath(program); err != nil {
			testenv.Missing(t, program+" is not installed")
		}
	}
}

// run returns the standard output of a command that must succeed.
func run(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	stdout, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s%s", cmd, err, stdout, &stderr)
	}
	return string(stdout)
}

// wantFailure runs a command that must fail, and mention why.
func wantFailure(t *testing.T, cmd *exec.Cmd, why string) {
	t.Helper()
	if output, err := cmd.CombinedOutput(); err == nil || !strings.Contains(string(output), why) {
		t.Errorf("%s: want a failure that mentions %q, got %v\n%s", cmd, why, err, output)
	}
}

func write(t *testing.T, path, text string) {
	t.Helper()
	testenv.OK(t, os.MkdirAll(filepath.Dir(path), 0o755))
	testenv.OK(t, os.WriteFile(path, []byte(text), 0o644))
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// A sandbox stands in for one container or machine.
type sandbox struct {
	env map[string]string
	// mounts maps its paths to real ones, and hosts the host:port of other
	// services to real ones.
	mounts, hosts map[string]string
	// ports maps those that it listens on to real addresses.
	ports map[string]string
}

func newSandbox() *sandbox {
	return &sandbox{env: map[string]string{}, mounts: map[string]string{}, hosts: map[string]string{}, ports: map[string]string{}}
}

// path returns where a file really is. It must be on a mount.
func (s *sandbox) path(t *testing.T, path string) string {
	t.Helper()
	for dir := path; dir != "/"; dir = filepath.Dir(dir) {
		if source, ok := s.mounts[dir]; ok {
			return source + strings.TrimPrefix(path, dir)
		}
	}
	t.Fatalf("nothing is mounted at %s", path)
	return ""
}

// address returns the real address of a port that the sandbox listens on.
func (s *sandbox) address(t *testing.T, port string) string {
	t.Helper()
	if s.ports[port] == "" {
		t.Fatalf("nothing listens on port %s", port)
	}
	return s.ports[port]
}

// setting returns what the value of a variable or a flag really is.
func (s *sandbox) setting(t *testing.T, name, value string) string {
	t.Helper()
	if strings.HasPrefix(value, "/") {
		return s.path(t, value)
	}
	if strings.Contains(strings.ToLower(name), "listen") {
		_, port, err := net.SplitHostPort(value)
		testenv.OK(t, err)
		if s.ports[port] == "" {
			s.ports[port] = fmt.Sprint("127.0.0.1:", testenv.Must(testdb.FreePort()))
		}
		return s.ports[port]
	}
	if u, err := url.Parse(value); err == nil && u.Host != "" {
		if u.Host = s.hosts[u.Host]; u.Host == "" {
			t.Fatalf("%s names a host that it cannot reach: %s", name, value)
		}
		return u.String()
	}
	return value
}

// command returns a command that sees the sandbox's environment and no other.
func (s *sandbox) command(t *testing.T, argv ...string) *exec.Cmd {
	t.Helper()
	cmd := exec.Command(argv[0])
	if argv[0] == "scittd" {
		cmd = exec.Command(filepath.Join(testbin.Dir(), "scittd"))
	}
	cmd.Dir, cmd.Env = t.TempDir(), []string{}
	for _, arg := range argv[1:] {
		if name, value, ok := strings.Cut(arg, "="); ok {
			arg = name + "=" + s.setting(t, name, value)
		}
		cmd.Args = append(cmd.Args, arg)
	}
	for name, value := range s.env {
		cmd.Env = append(cmd.Env, name+"="+s.setting(t, name, value))
	}
	return cmd
}

// serve starts the log and waits until it listens.
func (s *sandbox) serve(t *testing.T, argv ...string) *testbin.Process {
	t.Helper()
	for name := range s.env {
		checkSetting(t, name)
	}
	p := testbin.Start(t, s.command(t, argv...))
	p.URL = p.Await(t, `is serving at (\S+)\n`)[1]
	return p
}

// checkSetting catches a misspelt variable, which scittd would ignore.
func checkSetting(t *testing.T, name string) {
	t.Helper()
	flag, ours := strings.CutPrefix(name, "SCITTD_")
	flag = "--" + strings.ToLower(strings.ReplaceAll(flag, "_", "-"))
	if ours && !strings.Contains(testbin.Want(t, 0, "", "scittd", "serve", "--help").Stdout, "  "+flag+" ") {
		t.Errorf("%s is set, but scittd serve has no %s", name, flag)
	}
}

// get returns the answer of a server with the certificate in caFile, if any, or
// the status 0 if there is none.
func get(t *testing.T, caFile, url string) (status int, body string) {
	t.Helper()
	roots := x509.NewCertPool()
	if caFile != "" {
		roots.AppendCertsFromPEM(testenv.File(t, caFile))
	}
	client := http.Client{Timeout: time.Minute, Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}}
	response, err := client.Get(url)
	if err != nil {
		return 0, err.Error()
	}
	defer response.Body.Close()
	return response.StatusCode, string(testenv.Must(io.ReadAll(response.Body)))
}

// An agent is a client with a key and a token.
type agent struct{ dir, ca, token string }

func newAgent(t *testing.T, ca, token string) agent {
	t.Helper()
	a := agent{t.TempDir(), ca, strings.TrimSpace(token)}
	testbin.Want(t, 0, a.dir, "scitt-cli", "keygen", "--out", "agent.pem")
	return a
}

// register logs a note and checks its proof, against the keys that the log had
// at first. Without the token it must fail.
func (a agent) register(t *testing.T, url, note string) {
	t.Helper()
	write(t, filepath.Join(a.dir, "note.txt"), note)
	testbin.Want(t, 0, a.dir, "scitt-cli", "trust", "--url", url, "--ca", a.ca, "--out", "trust.json")
	register := []string{"register", "--url", url, "--ca", a.ca, "--key", "agent.pem", "--feed", "notes", "--out", note + ".scitt", "note.txt"}
	if r := testbin.Want(t, 2, a.dir, "scitt-cli", register...); !strings.Contains(r.Stderr, "SCITT_TOKEN") {
		t.Errorf("without a token: %v", r)
	}
	testbin.Want(t, 0, a.dir, "scitt-cli", append(register, "--token", a.token)...)
	testbin.Want(t, 0, a.dir, "scitt-cli", "verify", "--trust", "trust.json", note+".scitt")
}
