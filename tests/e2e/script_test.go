// Package e2e tests the two programs from outside, as their users meet them.
package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
	"golang.org/x/text/encoding/unicode"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testdb"
)

func TestOfflineScripts(t *testing.T) { runScripts(t, "offline", testdb.SQLite) }

func TestLogScripts(t *testing.T) {
	t.Run("sqlite", func(t *testing.T) { runScripts(t, "log", testdb.SQLite) })
	t.Run("postgres", func(t *testing.T) { runScripts(t, "log", testdb.Postgres) })
}

// A scriptState is what the commands of one script share.
type scriptState struct {
	t      testing.TB
	server *testbin.Process
}

func stateOf(ts *testscript.TestScript) *scriptState { return ts.Value("state").(*scriptState) }

func runScripts(t *testing.T, dir string, database func(testing.TB) testdb.DB) {
	t.Parallel()
	commands := map[string]func(*testscript.TestScript, bool, []string){}
	for name, command := range map[string]func(*testscript.TestScript, []string){
		"exits": exits, "serve": serveScript, "halt": halt, "request": request, "capture": capture,
		"replace": replace, "flip": flip, "concat": concat, "utf16": saveAsWindows, "mode": wantMode,
	} {
		commands[name] = func(ts *testscript.TestScript, _ bool, args []string) { command(ts, args) }
	}
	testscript.Run(t, testscript.Params{Dir: filepath.Join("testdata", dir), Cmds: commands, Setup: func(env *testscript.Env) error {
		t := env.T().(testing.TB)
		env.Values["state"] = &scriptState{t: t}
		env.Setenv("PATH", testbin.Dir()+string(os.PathListSeparator)+env.Getenv("PATH"))
		env.Setenv("SCITTD_DATA_DIR", "data")
		env.Setenv("SCITTD_DATABASE_URL", database(t).URL)
		env.Setenv("SCITTD_LISTEN", "127.0.0.1:0")
		env.Setenv("SCITT_URL", "no-server-yet") // never the default address, which may be someone's log
		env.Setenv("ARRAY_OF_4", "\x84")
		env.Setenv("ESC", "\x1b")
		env.Setenv("CSI", "\u009b")
		examples := filepath.Join(testenv.Root(), "examples")
		for _, path := range testenv.Must(filepath.Glob(filepath.Join(examples, "*.json*"))) {
			testenv.OK(t, os.WriteFile(filepath.Join(env.WorkDir, filepath.Base(path)), testenv.File(t, path), 0o644))
		}
		return nil
	}})
}

// exits STATUS PROGRAM ARG... runs a program that must end with this status.
func exits(ts *testscript.TestScript, args []string) {
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || strconv.Itoa(exit.ExitCode()) != args[0] {
		ts.Fatalf("want exit status %s, got %v", args[0], err)
	}
}

// serve ARG... starts scittd, points $SCITT_URL at it and prints its greeting.
func serveScript(ts *testscript.TestScript, args []string) {
	state := stateOf(ts)
	cmd := exec.Command(filepath.Join(testbin.Dir(), "scittd"), append([]string{"serve"}, args...)...)
	cmd.Dir = ts.MkAbs(".")
	for _, name := range []string{"DATA_DIR", "DATABASE_URL", "LISTEN", "ORIGIN", "LOG_FORMAT"} {
		cmd.Env = append(cmd.Env, "SCITTD_"+name+"="+ts.Getenv("SCITTD_"+name))
	}
	state.server = testbin.Start(state.t, cmd)
	ts.Defer(state.server.Kill)
	ts.Setenv("SCITT_URL", state.server.Await(state.t, `(?s)is serving at (\S+)\n.*msg\W+serving`)[1])
	fmt.Fprint(ts.Stdout(), state.server.Output())
}

// halt stops the server, which must end well.
func halt(ts *testscript.TestScript, _ []string) {
	server := stateOf(ts).server
	if ts.Setenv("SCITT_URL", "server-stopped"); server.Stop() != 0 {
		ts.Fatalf("the server ended badly:\n%s", server.Output())
	}
}

// request STATUS PATH [FILE] gets a path, or posts a statement, and prints the answer.
func request(ts *testscript.TestScript, args []string) {
	r := testenv.Must(http.NewRequest(http.MethodGet, ts.Getenv("SCITT_URL")+args[1], nil))
	if len(args) > 2 {
		r = testenv.Must(http.NewRequest(http.MethodPost, r.URL.String(), strings.NewReader(ts.ReadFile(args[2]))))
		r.Header.Set("Content-Type", "application/cose")
	}
	response, err := http.DefaultClient.Do(r)
	ts.Check(err)
	defer response.Body.Close()
	_, err = io.Copy(ts.Stdout(), response.Body)
	if ts.Check(err); strconv.Itoa(response.StatusCode) != args[0] {
		ts.Fatalf("want the status %s, got %s", args[0], response.Status)
	}
}

// capture NAME EXPRESSION sets a variable to the first group that matches standard output.
func capture(ts *testscript.TestScript, args []string) {
	match := regexp.MustCompile(args[1]).FindStringSubmatch(ts.ReadFile("stdout"))
	if match == nil {
		ts.Fatalf("no match for %s", args[1])
	}
	ts.Setenv(args[0], match[1])
}

func writeScriptFile(ts *testscript.TestScript, name string, data []byte) {
	ts.Check(os.WriteFile(ts.MkAbs(name), data, 0o644))
}

// replace FROM TO EXPRESSION TEXT copies a file with its first match replaced.
func replace(ts *testscript.TestScript, args []string) {
	data := []byte(ts.ReadFile(args[0]))
	at := regexp.MustCompile(args[2]).FindIndex(data)
	if at == nil {
		ts.Fatalf("no match for %s", args[2])
	}
	writeScriptFile(ts, args[1], bytes.Join([][]byte{data[:at[0]], data[at[1]:]}, []byte(args[3])))
}

// flip FROM TO copies a file with its last bit changed.
func flip(ts *testscript.TestScript, args []string) {
	data := []byte(ts.ReadFile(args[0]))
	data[len(data)-1] ^= 1
	writeScriptFile(ts, args[1], data)
}

// concat FROM... TO joins files.
func concat(ts *testscript.TestScript, args []string) {
	var data []byte
	for _, name := range args[:len(args)-1] {
		data = append(data, ts.ReadFile(name)...)
	}
	writeScriptFile(ts, args[len(args)-1], data)
}

// utf16 FROM TO copies a file as Windows PowerShell would.
func saveAsWindows(ts *testscript.TestScript, args []string) {
	text := strings.ReplaceAll(ts.ReadFile(args[0]), "\n", "\r\n")
	writeScriptFile(ts, args[1], testenv.Must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().Bytes([]byte(text))))
}

// mode OCTAL FILE... wants these permissions.
func wantMode(ts *testscript.TestScript, args []string) {
	for _, name := range args[1:] {
		info, err := os.Stat(ts.MkAbs(name))
		if ts.Check(err); fmt.Sprintf("%04o", info.Mode().Perm()) != args[0] {
			ts.Fatalf("%s has the mode %v", name, info.Mode())
		}
	}
}
