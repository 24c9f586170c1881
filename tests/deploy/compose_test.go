package deploy

import (
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/compose-spec/compose-go/v2/loader"
	"github.com/compose-spec/compose-go/v2/types"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testdb"
)

// checkout returns a copy of the deployment files, in which scripts may write.
func checkout(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	testenv.OK(t, os.CopyFS(filepath.Join(dir, "deploy"), os.DirFS(inRepo("deploy"))))
	write(t, filepath.Join(dir, "docker-compose.yml"), string(testenv.File(t, inRepo("docker-compose.yml"))))
	return dir
}

// makeSecrets runs the script in a checkout, and returns the directory that it fills.
func makeSecrets(t *testing.T, checkout string, hosts ...string) string {
	t.Helper()
	need(t, "openssl")
	run(t, exec.Command(filepath.Join(checkout, "deploy/compose/secrets.sh"), hosts...))
	return filepath.Join(checkout, "secrets")
}

// A stack is docker-compose.yml, ready to run.
type stack struct {
	*types.Project
	ca, volumes string
	// running has the real address of each service:port.
	running map[string]string
}

func loadStack(t *testing.T, env types.Mapping) *stack {
	t.Helper()
	dir := checkout(t)
	details := types.ConfigDetails{WorkingDir: dir, ConfigFiles: types.ToConfigFiles([]string{filepath.Join(dir, "docker-compose.yml")}), Environment: env}
	project, err := loader.LoadWithContext(t.Context(), details, loader.WithProfiles([]string{"*"}))
	testenv.OK(t, err)
	return &stack{project, filepath.Join(makeSecrets(t, dir), "tls/tls.crt"), t.TempDir(), map[string]string{}}
}

// container returns a service's sandbox and its command.
func (c *stack) container(t *testing.T, name string, args ...string) (*sandbox, []string) {
	t.Helper()
	service, s := testenv.Must(c.GetService(name)), newSandbox()
	entrypoint := []string{name}
	if service.Build != nil {
		s, entrypoint = readImage(t).container(), readImage(t).entrypoint
	}
	if service.Entrypoint != nil {
		entrypoint = service.Entrypoint
	}
	if args == nil {
		args = service.Command
	}
	for name, value := range service.Environment {
		s.env[name] = *value
	}
	for _, v := range service.Volumes {
		if s.mounts[v.Target] = v.Source; v.Type == types.VolumeTypeVolume {
			s.mounts[v.Target] = filepath.Join(c.volumes, v.Source)
			testenv.OK(t, os.MkdirAll(s.mounts[v.Target], 0o755))
		}
	}
	for _, secret := range service.Secrets {
		s.mounts["/run/secrets/"+secret.Source] = c.Secrets[secret.Source].File
	}
	for host, address := range c.running {
		other, _, _ := strings.Cut(host, ":")
		for network := range c.Services[other].Networks {
			if _, shared := service.Networks[network]; shared {
				s.hosts[host] = address
			}
		}
	}
	return s, slices.Concat(entrypoint, args)
}

func (c *stack) command(t *testing.T, name string, args ...string) *exec.Cmd {
	t.Helper()
	s, argv := c.container(t, name, args...)
	return s.command(t, argv...)
}

// published returns the real address behind the port that a service publishes.
func (c *stack) published(t *testing.T, name string, s *sandbox) string {
	t.Helper()
	return s.address(t, fmt.Sprint(c.Services[name].Ports[0].Target))
}

// startPostgres does what the postgres image does on its first start, and
// returns the superuser's URL for the log's database.
func (c *stack) startPostgres(t *testing.T) string {
	t.Helper()
	need(t, "psql", "pg_isready")
	cluster := testdb.OwnCluster(t)
	s, _ := c.container(t, "postgres")
	testenv.File(t, s.path(t, s.env["POSTGRES_PASSWORD_FILE"]))
	script := string(testenv.File(t, s.path(t, "/docker-entrypoint-initdb.d/database.sql")))
	psql := exec.Command("psql", "--no-psqlrc", "--set", "ON_ERROR_STOP=1", cluster.URL("postgres"))
	psql.Stdin = strings.NewReader(strings.ReplaceAll(script, "/run/secrets/pgpass", s.path(t, "/run/secrets/pgpass")))
	run(t, psql)

	testenv.OK(t, cluster.Crash())
	write(t, filepath.Join(cluster.DataDir(), "pg_hba.conf"), "host all postgres all trust\nhost all all all scram-sha-256\n")
	testenv.OK(t, cluster.Start())
	health := c.Services["postgres"].HealthCheck.Test
	run(t, exec.Command(health[1], slices.Concat(health[2:], []string{"--port", fmt.Sprint(cluster.Port)})...))
	c.running["postgres:5432"] = fmt.Sprint("127.0.0.1:", cluster.Port)
	return cluster.URL("scittd")
}

func (c *stack) startLog(t *testing.T, flags ...string) *testbin.Process {
	t.Helper()
	s, argv := c.container(t, "scittd")
	p := s.serve(t, append(argv, flags...)...)
	if want := "https://" + c.published(t, "scittd", s); p.URL != want {
		t.Fatalf("the log serves at %s, but %s is published", p.URL, want)
	}
	for port, address := range s.ports {
		c.running["scittd:"+port] = address
	}
	return p
}

// documented returns the arguments that follow prefix in docs/deployment.md.
func documented(t *testing.T, prefix string) []string {
	t.Helper()
	_, rest, found := strings.Cut(string(testenv.File(t, inRepo("docs/deployment.md"))), "\n"+prefix+" ")
	if !found {
		t.Fatalf("docs/deployment.md has no command that starts with %q", prefix)
	}
	line, _, _ := strings.Cut(rest, "\n")
	line, _, _ = strings.Cut(line, "#")
	return strings.Fields(line)
}

func TestCompose(t *testing.T) {
	t.Parallel()
	c := loadStack(t, types.Mapping{"SCITTD_ORIGIN": "log.example.com/compose"})
	superuser := c.startPostgres(t)

	guessing, argv := c.container(t, "init")
	guessing.env["PGPASSWORD"] = "scittd"
	wantFailure(t, guessing.command(t, argv...), "password authentication failed")

	run(t, c.command(t, "init"))
	agent := newAgent(t, c.ca, run(t, c.command(t, "token", documented(t, "docker compose run --rm token")...)))
	log := c.startLog(t)
	agent.register(t, log.URL, "first")
	if _, checkpoint := get(t, c.ca, log.URL+"/checkpoint"); !strings.HasPrefix(checkpoint, "log.example.com/compose\n2\n") {
		t.Errorf("the checkpoint is %q", checkpoint)
	}

	// Every `up` and every `run token` runs init again, beside the service.
	makeSecrets(t, c.WorkingDir)
	run(t, c.command(t, "init"))
	if list := run(t, c.command(t, "token")); !strings.Contains(list, "active") {
		t.Errorf("the list of tokens is %q", list)
	}
	if status := log.Stop(); status != 0 {
		t.Errorf("exit status %d: %s", status, log.Output())
	}
	log = c.startLog(t, "--witness", brokenWitness(t))
	agent.register(t, log.URL, "second")

	t.Run("monitoring", func(t *testing.T) {
		p := c.startPrometheus(t)
		p.checkDashboard(t)
		testdb.DB{URL: superuser}.Tamper(t, "DELETE FROM heads WHERE size > 2")
		if status, body := get(t, c.ca, log.URL+"/readyz"); status != http.StatusServiceUnavailable {
			t.Fatalf("with a head gone, /readyz answers %d %s", status, body)
		}
		p.await(t, `ALERTS{alertname="ScittdIntegrity",alertstate="firing"}`)
	})
}

func TestComposeExposesLittle(t *testing.T) {
	c := loadStack(t, types.Mapping{})
	for name, service := range c.Services {
		for _, port := range service.Ports {
			if name == "postgres" || port.HostIP != "127.0.0.1" {
				t.Errorf("%s publishes %s:%s", name, port.HostIP, port.Published)
			}
		}
		for variable, value := range service.Environment {
			if strings.HasSuffix(variable, "PASSWORD") || variable == "POSTGRES_HOST_AUTH_METHOD" {
				t.Errorf("%s sets %s", name, variable)
			}
			// The sandbox listens on loopback whatever is set, but a container must not.
			if host, _, _ := net.SplitHostPort(*value); strings.HasSuffix(variable, "_LISTEN") && host != "" {
				t.Errorf("%s has %s=%s, which no other container can reach", name, variable, *value)
			}
		}
	}
	wide := loadStack(t, types.Mapping{"PUBLISH": "443"}).Services["scittd"].Ports[0]
	if wide.HostIP != "" || wide.Published != "443" {
		t.Errorf("with PUBLISH=443 the log is at %s:%s", wide.HostIP, wide.Published)
	}
}

func TestSecrets(t *testing.T) {
	need(t, "git")
	dir := checkout(t)
	one, other := makeSecrets(t, dir, "log.example.com", "192.0.2.7"), makeSecrets(t, checkout(t))
	for _, name := range []string{"superuser-password", "pgpass", "tls/tls.key", "tls/tls.crt"} {
		first := testenv.File(t, filepath.Join(one, name))
		if slices.Equal(first, testenv.File(t, filepath.Join(other, name))) {
			t.Errorf("two checkouts have the same %s", name)
		}
		if !slices.Equal(first, testenv.File(t, filepath.Join(makeSecrets(t, dir), name))) {
			t.Errorf("a second run replaced %s", name)
		}
		if mode := testenv.Must(os.Stat(filepath.Join(one, name))).Mode(); mode&0o004 == 0 {
			t.Errorf("%s has the mode %v, so a container cannot read it", name, mode)
		}
	}
	if mode := testenv.Must(os.Stat(one)).Mode(); mode.Perm() != 0o700 {
		t.Errorf("secrets/ has the mode %v", mode)
	}
	certificate := run(t, exec.Command("openssl", "x509", "-noout", "-text", "-in", filepath.Join(one, "tls/tls.crt")))
	if !strings.Contains(certificate, "DNS:localhost, IP Address:127.0.0.1, DNS:log.example.com, IP Address:192.0.2.7") {
		t.Errorf("the certificate lacks a name:\n%s", certificate)
	}
	run(t, exec.Command("git", "-C", dir, "init"))
	if status := run(t, exec.Command("git", "-C", dir, "status", "--porcelain")); strings.Contains(status, "secrets") {
		t.Errorf("git would add the secrets:\n%s", status)
	}
	wantFailure(t, exec.Command(filepath.Join(dir, "deploy/compose/secrets.sh"), "https://log.example.com"), "not a host name")
}
