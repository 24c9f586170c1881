package deploy

import (
	"net/http"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
)

const unitFile = "deploy/systemd/scittd.service"

// assignments returns the NAME=VALUE lines of a file that follow prefix.
func assignments(t *testing.T, file, prefix string) map[string]string {
	t.Helper()
	values := map[string]string{}
	for _, match := range regexp.MustCompile(`(?m)^`+prefix+`(\w+)=(.*)$`).FindAllStringSubmatch(string(testenv.File(t, inRepo(file))), -1) {
		values[match[1]] = match[2]
	}
	return values
}

func TestUnitIsValidAndConfined(t *testing.T) {
	need(t, "systemd-analyze")
	unit := filepath.Join(t.TempDir(), "scittd.service")
	write(t, unit, strings.ReplaceAll(string(testenv.File(t, inRepo(unitFile))), "/usr/local/bin", testbin.Dir()))
	// A misspelt setting is only a warning.
	if output, err := exec.Command("systemd-analyze", "verify", unit).CombinedOutput(); err != nil || strings.Contains(string(output), "scittd.service") {
		t.Errorf("systemd-analyze verify: %v\n%s", err, output)
	}
	run(t, exec.Command("systemd-analyze", "security", "--offline=true", "--threshold=15", unit))
}

func TestUnitServes(t *testing.T) {
	t.Parallel()
	const envFile = "deploy/systemd/scittd.env"
	for suggested := range assignments(t, envFile, "#") {
		checkSetting(t, suggested)
	}
	unit, machine := assignments(t, unitFile, ""), newSandbox()
	machine.env = assignments(t, envFile, "")
	machine.mounts[filepath.Dir(unit["EnvironmentFile"])] = filepath.Join(makeSecrets(t, checkout(t)), "tls")
	machine.mounts["/var/lib/"+unit["StateDirectory"]] = t.TempDir()
	ca := machine.path(t, machine.env["SCITTD_TLS_CERT"])

	run(t, machine.command(t, "scittd", "init"))
	token := run(t, machine.command(t, append([]string{"scittd", "token"}, documented(t, "as_service token")...)...))
	log := machine.serve(t, strings.Fields(strings.TrimPrefix(unit["ExecStart"], "/usr/local/bin/"))...)
	newAgent(t, ca, token).register(t, log.URL, "note")
	if status, body := get(t, "", "http://"+machine.address(t, "9464")+"/metrics"); status != http.StatusOK {
		t.Errorf("/metrics: %d %s", status, body)
	}
	if status := log.Stop(); status != 0 {
		t.Errorf("after SIGTERM the exit status is %d, which systemd takes for a failure", status)
	}
}
