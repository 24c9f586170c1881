// Package testbin runs the real programs for tests.
package testbin

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testdb"
)

// Dir builds both programs, if they are out of date, and returns where they are.
var Dir = sync.OnceValue(func() string {
	dir := filepath.Join(testenv.Root(), "bin")
	build := exec.Command("make", "-s", "build")
	build.Dir = testenv.Root()
	if output, err := build.CombinedOutput(); err != nil {
		panic(fmt.Sprintf("building the programs: %v\n%s", err, output))
	}
	return dir
})

// A Result is how a program ended.
type Result struct {
	Stdout, Stderr string
	Code           int
}

func (r Result) String() string {
	return fmt.Sprintf("exit status %d\n%s%s", r.Code, r.Stdout, r.Stderr)
}

// Run runs scittd or scitt-cli in dir, to its end.
func Run(t testing.TB, dir, program string, args ...string) Result {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), filepath.Join(Dir(), program), args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &stdout, &stderr
	err := cmd.Run()
	if _, exited := errors.AsType[*exec.ExitError](err); err != nil && !exited {
		t.Fatal(err)
	}
	return Result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// Want is Run, and ends the test unless the program exits with this status.
func Want(t testing.TB, code int, dir, program string, args ...string) Result {
	t.Helper()
	r := Run(t, dir, program, args...)
	if r.Code != code {
		t.Fatalf("%s %q: want exit status %d, got %v", program, args, code, r)
	}
	return r
}

// Flags returns the flags that point scittd at a database.
func Flags(db testdb.DB) []string {
	return []string{"--data-dir", db.DataDir, "--database-url", db.URL}
}

// A Process is a program that is running.
type Process struct {
	*os.Process
	// URL is where a service listens.
	URL string

	cmd    *exec.Cmd
	exited chan struct{}
	mu     sync.Mutex
	output bytes.Buffer
}

func (p *Process) Write(data []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(data)
}

// Output returns all that the process has printed.
func (p *Process) Output() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

// Start starts any command, and kills it when the test ends.
func Start(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = p, p, time.Second
	testenv.OK(t, cmd.Start())
	p.Process = cmd.Process
	go func() {
		_ = cmd.Wait() // Exit reports the status
		close(p.exited)
	}()
	t.Cleanup(p.Kill)
	return p
}

// Serve starts scittd serve on a free loopback port, unless args name one, and
// waits until it listens.
func Serve(t testing.TB, db testdb.DB, args ...string) *Process {
	t.Helper()
	args = append(append([]string{"serve", "--listen", "127.0.0.1:0"}, Flags(db)...), args...)
	p := Start(t, exec.Command(filepath.Join(Dir(), "scittd"), args...))
	p.URL = p.Await(t, `is serving at (\S+)\n`)[1]
	return p
}

// Await waits for output that matches an expression, and returns its submatches.
func (p *Process) Await(t testing.TB, expression string) []string {
	t.Helper()
	re := regexp.MustCompile(expression)
	for deadline, ended := time.Now().Add(time.Minute), false; ; time.Sleep(5 * time.Millisecond) {
		if match := re.FindStringSubmatch(p.Output()); match != nil {
			return match
		}
		if ended || time.Now().After(deadline) {
			t.Fatalf("%s did not print %s, but:\n%s", p.cmd.Path, expression, p.Output())
		}
		select {
		case <-p.exited:
			ended = true
		default:
		}
	}
}

// Exit waits for the process to end, and returns its status.
func (p *Process) Exit() int {
	<-p.exited
	return p.cmd.ProcessState.ExitCode()
}

// Stop asks the process to end, and returns its status.
func (p *Process) Stop() int {
	_ = p.Signal(syscall.SIGTERM) // it may have ended already
	return p.Exit()
}

// Kill ends the process at once.
func (p *Process) Kill() {
	_ = p.Process.Kill() // it may have ended already
	p.Exit()
}
