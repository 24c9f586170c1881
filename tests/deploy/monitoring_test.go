package deploy

import (
	"crypto/rand"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	cosignature "github.com/transparency-dev/formats/note"
	"golang.org/x/mod/sumdb/note"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testdb"
)

const (
	alertsFile    = "deploy/prometheus/alerts.yml"
	dashboardFile = "deploy/grafana/dashboard.json"
)

func TestAlerts(t *testing.T) {
	t.Parallel()
	need(t, "promtool")
	tests := inRepo("deploy/prometheus/alerts_test.yml")
	run(t, exec.Command("promtool", "check", "config", inRepo("deploy/prometheus/prometheus.yml")))
	run(t, exec.Command("promtool", "test", "rules", tests))
	for _, match := range regexp.MustCompile(`alert: (\w+)`).FindAllStringSubmatch(string(testenv.File(t, inRepo(alertsFile))), -1) {
		if !strings.Contains(string(testenv.File(t, tests)), "- alertname: "+match[1]+"\n") {
			t.Errorf("no test makes %s fire", match[1])
		}
		if !strings.Contains(string(testenv.File(t, inRepo("docs/deployment.md"))), "`"+match[1]+"`") {
			t.Errorf("%s is not documented", match[1])
		}
	}
}

// brokenWitness returns the --witness of one that never cosigns, which is enough
// for its metrics to exist.
func brokenWitness(t *testing.T) string {
	t.Helper()
	server := httptest.NewServer(http.NotFoundHandler())
	t.Cleanup(server.Close)
	_, key, err := note.GenerateKey(rand.Reader, "witness.example")
	testenv.OK(t, err)
	return testenv.Must(cosignature.VKeyToCosignatureV1(key)) + "@" + server.URL
}

func TestEveryMetricNamedExists(t *testing.T) {
	t.Parallel()
	log, dir := testbin.Serve(t, testdb.SQLite(t), "--witness", brokenWitness(t)), t.TempDir()
	testbin.Want(t, 0, dir, "scitt-cli", "trust", "--url", log.URL, "--out", "trust.json")
	monitor := testbin.Start(t, exec.Command(filepath.Join(testbin.Dir(), "scitt-cli"), "monitor", "--url", log.URL,
		"--trust", filepath.Join(dir, "trust.json"), "--state", dir, "--metrics-listen", "127.0.0.1:0"))
	_, ofMonitor := get(t, "", monitor.Await(t, `serving metrics at (\S+)\n`)[1])
	_, ofLog := get(t, "", log.URL+"/metrics")

	metric := regexp.MustCompile(`\b(scittd?|process|go)_[a-z0-9_]+`)
	for _, file := range []string{alertsFile, dashboardFile, "docs/deployment.md"} {
		names := metric.FindAllString(string(testenv.File(t, inRepo(file))), -1)
		if len(names) == 0 {
			t.Errorf("%s names no metric", file)
		}
		for _, name := range names {
			if !regexp.MustCompile(`(?m)^(# TYPE )?` + name + `[{ ]`).MatchString(ofLog + ofMonitor) {
				t.Errorf("%s names %s, which is not exported", file, name)
			}
		}
	}
}

// A prometheus is the URL of a running one.
type prometheus string

// startPrometheus runs the service with its own configuration, at a faster pace.
func (c *stack) startPrometheus(t *testing.T) prometheus {
	t.Helper()
	need(t, "prometheus")
	s, argv := c.container(t, "prometheus")
	path := s.path(t, "/etc/prometheus/prometheus.yml")
	write(t, path, regexp.MustCompile(`"\S+:\d+"|15s`).ReplaceAllStringFunc(string(testenv.File(t, path)), func(text string) string {
		if text == "15s" {
			return "1s"
		}
		return strings.TrimPrefix(s.setting(t, "a target", "http://"+strings.Trim(text, `"`)), "http://")
	}))
	testbin.Start(t, s.command(t, argv...)).Await(t, "ready to receive web requests")
	p := prometheus("http://" + c.published(t, "prometheus", s))
	p.await(t, `up{job="scittd"} == 1`)
	return p
}

// await waits until a query finds something.
func (p prometheus) await(t *testing.T, query string) {
	t.Helper()
	eventually(t, query, func() bool {
		status, body := get(t, "", string(p)+"/api/v1/query?query="+url.QueryEscape(query))
		if status != http.StatusOK {
			t.Fatalf("%s: %d %s", query, status, body)
		}
		return strings.Contains(body, `"metric"`)
	})
}

// checkDashboard wants data for every panel.
func (p prometheus) checkDashboard(t *testing.T) {
	t.Helper()
	var dashboard struct {
		Panels []struct {
			Title   string
			Targets []struct{ Expr string }
		}
	}
	testenv.OK(t, json.Unmarshal(testenv.File(t, inRepo(dashboardFile)), &dashboard))
	if len(dashboard.Panels) == 0 {
		t.Error("the dashboard has no panels")
	}
	variables := strings.NewReplacer("$job", "scittd", "$__rate_interval", "5m")
	for _, panel := range dashboard.Panels {
		if len(panel.Targets) == 0 {
			t.Errorf("the panel %q has no query", panel.Title)
		}
		for _, target := range panel.Targets {
			p.await(t, variables.Replace(target.Expr))
		}
	}
}
