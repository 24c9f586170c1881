package testdb

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

// ErrNoPostgres reports that PostgreSQL's server programs are not installed.
var ErrNoPostgres = errors.New("PostgreSQL was left out: install its server, or set SCITTD_TEST_DATABASE_URL")

// A Cluster is a throwaway PostgreSQL server on loopback.
type Cluster struct {
	// Dir holds everything; the server's own files are in DataDir.
	Dir  string
	Port int
	bin  string
}

// NewCluster makes room for a server, and neither fills nor starts it.
func NewCluster() (*Cluster, error) {
	bin, err := findBinaries()
	if err != nil {
		return nil, err
	}
	c := &Cluster{bin: bin}
	if c.Port, err = FreePort(); err != nil {
		return nil, err
	}
	if c.Dir, err = os.MkdirTemp("", "scittd-pg-"); err != nil {
		return nil, err
	}
	if os.Geteuid() == 0 {
		owner, err := user.Lookup(unprivileged)
		if err != nil {
			return nil, err
		}
		uid, _ := strconv.Atoi(owner.Uid)
		return c, os.Chown(c.Dir, uid, -1)
	}
	return c, nil
}

// StartCluster starts a new, empty server.
func StartCluster() (*Cluster, error) {
	c, err := NewCluster()
	if err != nil {
		return nil, err
	}
	if err = c.Run("initdb", "-D", c.DataDir(), "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"); err == nil {
		err = c.Start()
	}
	if err != nil {
		c.Remove()
		return nil, err
	}
	return c, nil
}

// unprivileged runs the server for root, which PostgreSQL will not run as.
const unprivileged = "nobody"

func findBinaries() (string, error) {
	if path, err := exec.LookPath("pg_ctl"); err == nil {
		// The other programs are beside the real one.
		path, err = filepath.EvalSymlinks(path)
		return filepath.Dir(path), err
	}
	for _, pattern := range []string{"/usr/lib/postgresql/*/bin/pg_ctl", "/usr/pgsql-*/bin/pg_ctl", "/opt/homebrew/opt/postgresql*/bin/pg_ctl"} {
		if paths, _ := filepath.Glob(pattern); len(paths) > 0 {
			return filepath.Dir(paths[len(paths)-1]), nil
		}
	}
	return "", ErrNoPostgres
}

// FreePort returns a loopback port that was free a moment ago.
func FreePort() (int, error) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return 0, err
	}
	defer l.Close()
	return l.Addr().(*net.TCPAddr).Port, nil
}

// Command returns a command that runs a program as the server's owner.
func (c *Cluster) Command(path string, args ...string) *exec.Cmd {
	cmd := exec.Command(path, args...)
	if os.Geteuid() == 0 {
		cmd = exec.Command("setpriv", append([]string{"--reuid", unprivileged, "--clear-groups", path}, args...)...)
	}
	cmd.Dir = c.Dir
	return cmd
}

// Run runs one of PostgreSQL's programs as the server's owner.
func (c *Cluster) Run(program string, args ...string) error {
	if output, err := c.Command(filepath.Join(c.bin, program), args...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w: %s", program, err, output)
	}
	return nil
}

func (c *Cluster) DataDir() string { return filepath.Join(c.Dir, "data") }

// URL returns the connection string of one of the server's databases.
func (c *Cluster) URL(database string) string {
	return fmt.Sprintf("postgres://postgres@127.0.0.1:%d/%s?sslmode=disable", c.Port, database)
}

// Start starts the server with any more settings, each as name=value.
func (c *Cluster) Start(settings ...string) error {
	options := fmt.Sprintf("-p %d -c listen_addresses=127.0.0.1 -c unix_socket_directories= -c max_connections=200", c.Port)
	options = strings.Join(append([]string{options}, settings...), " -c ")
	return c.Run("pg_ctl", "start", "-w", "-D", c.DataDir(), "-l", filepath.Join(c.Dir, "log"), "-o", options)
}

// Crash stops the server without a checkpoint.
func (c *Cluster) Crash() error {
	return c.Run("pg_ctl", "stop", "-w", "-m", "immediate", "-D", c.DataDir())
}

// Remove stops the server, if it runs, and deletes its files.
func (c *Cluster) Remove() {
	_ = c.Crash()
	_ = os.RemoveAll(c.Dir)
}

// Exec runs SQL on a connection of its own.
func Exec(url, sql string) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	_, err = conn.Exec(ctx, sql)
	return err
}
