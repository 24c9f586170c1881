package deploy

import (
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	appsv1 "k8s.io/api/apps/v1"
	corev1 "k8s.io/api/core/v1"
	networkingv1 "k8s.io/api/networking/v1"
	policyv1 "k8s.io/api/policy/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/util/intstr"
	strictjson "sigs.k8s.io/json"
	"sigs.k8s.io/yaml"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testbin"
	"github.com/scittd/scittd/internal/testenv/testdb"
)

// decode reads an object as strictly as the API server does.
func decode[T any](t *testing.T, document string) (object T) {
	t.Helper()
	data, err := yaml.YAMLToJSONStrict([]byte(document))
	testenv.OK(t, err)
	if faults, err := strictjson.UnmarshalStrict(data, &object); err != nil || len(faults) > 0 {
		t.Fatalf("%T: %v %v", object, err, faults)
	}
	return object
}

type manifests struct {
	set      appsv1.StatefulSet
	services []corev1.Service
	budget   policyv1.PodDisruptionBudget
	network  networkingv1.NetworkPolicy
}

func readManifests(t *testing.T) (m manifests) {
	t.Helper()
	for document := range strings.SplitSeq(string(testenv.File(t, inRepo("deploy/kubernetes/scittd.yaml"))), "\n---\n") {
		var meta metav1.TypeMeta
		testenv.OK(t, yaml.Unmarshal([]byte(document), &meta))
		switch kind := meta.APIVersion + " " + meta.Kind; kind {
		case "apps/v1 StatefulSet":
			m.set = decode[appsv1.StatefulSet](t, document)
		case "v1 Service":
			m.services = append(m.services, decode[corev1.Service](t, document))
		case "policy/v1 PodDisruptionBudget":
			m.budget = decode[policyv1.PodDisruptionBudget](t, document)
		case "networking.k8s.io/v1 NetworkPolicy":
			m.network = decode[networkingv1.NetworkPolicy](t, document)
		default:
			t.Fatalf("unknown kind %s", kind)
		}
	}
	return m
}

func (m manifests) container() corev1.Container { return m.set.Spec.Template.Spec.Containers[0] }

// port returns the number of a port that the container names.
func (m manifests) port(t *testing.T, name intstr.IntOrString) string {
	t.Helper()
	for _, port := range m.container().Ports {
		if port.Name == name.String() {
			return fmt.Sprint(port.ContainerPort)
		}
	}
	t.Fatalf("the container has no port %s", name.String())
	return ""
}

func TestManifestsAgree(t *testing.T) {
	m := readManifests(t)
	pod := m.set.Spec.Template
	selectors := []labels.Set{m.set.Spec.Selector.MatchLabels, m.budget.Spec.Selector.MatchLabels, m.network.Spec.PodSelector.MatchLabels}
	for _, service := range m.services {
		selectors = append(selectors, service.Spec.Selector)
		m.port(t, service.Spec.Ports[0].TargetPort)
	}
	for _, rule := range m.network.Spec.Ingress {
		m.port(t, *rule.Ports[0].Port)
	}
	for _, selector := range selectors {
		if len(selector) == 0 || !selector.AsSelector().Matches(labels.Set(pod.Labels)) {
			t.Errorf("the selector %q does not pick the pods", selector)
		}
	}
	if !slices.ContainsFunc(m.services, func(s corev1.Service) bool {
		return s.Name == m.set.Spec.ServiceName && s.Spec.ClusterIP == corev1.ClusterIPNone
	}) {
		t.Errorf("no headless Service is named %s", m.set.Spec.ServiceName)
	}
	if user := fmt.Sprint(*pod.Spec.SecurityContext.RunAsUser, ":", *pod.Spec.SecurityContext.FSGroup); user != readImage(t).user {
		t.Errorf("the pods run as %s, but the image as %s", user, readImage(t).user)
	}
}

// secrets are a namespace's Secrets, each as the directory that a pod would see.
type secrets map[string]string

// apply writes a Secret as the kubelet does: as links into a hidden directory.
func (s secrets) apply(t *testing.T, name string, data map[string][]byte) {
	t.Helper()
	if s[name] == "" {
		s[name] = t.TempDir()
	}
	for key, value := range data {
		if _, err := os.Lstat(filepath.Join(s[name], key)); err != nil {
			write(t, filepath.Join(s[name], "..data", key), string(value))
			testenv.OK(t, os.Symlink(filepath.Join("..data", key), filepath.Join(s[name], key)))
		}
	}
}

// pod returns the sandbox of a replica with new volumes of its own.
func (m manifests) pod(t *testing.T, namespace secrets) *sandbox {
	t.Helper()
	volumes := map[string]string{}
	for _, claim := range m.set.Spec.VolumeClaimTemplates {
		volumes[claim.Name] = t.TempDir()
	}
	for _, v := range m.set.Spec.Template.Spec.Volumes {
		volumes[v.Name] = namespace[v.Secret.SecretName]
	}
	s := readImage(t).container()
	for _, mount := range m.container().VolumeMounts {
		if s.mounts[mount.MountPath] = volumes[mount.Name]; volumes[mount.Name] == "" {
			t.Fatalf("there is no volume %s", mount.Name)
		}
	}
	for _, v := range m.container().Env {
		if s.env[v.Name] = v.Value; v.ValueFrom != nil {
			ref := v.ValueFrom.SecretKeyRef
			s.env[v.Name] = string(testenv.File(t, filepath.Join(namespace[ref.Name], ref.Key)))
		}
	}
	return s
}

func TestKubernetes(t *testing.T) {
	t.Parallel()
	m, db, namespace := readManifests(t), testdb.Postgres(t), secrets{}
	tlsDir := filepath.Join(makeSecrets(t, checkout(t)), "tls")
	ca := filepath.Join(tlsDir, "tls.crt")
	namespace.apply(t, "scittd-tls", map[string][]byte{corev1.TLSCertKey: testenv.File(t, ca), corev1.TLSPrivateKeyKey: testenv.File(t, filepath.Join(tlsDir, "tls.key"))})
	namespace.apply(t, "scittd-database", map[string][]byte{"url": []byte(db.URL)})

	initScript := func(databaseURL string) *exec.Cmd {
		cmd := exec.Command(inRepo("deploy/kubernetes/init.sh"), db.DataDir, "--origin", "log.example.com/agents")
		cmd.Env = []string{"PATH=" + testbin.Dir() + ":" + os.Getenv("PATH"), "SCITTD_DATABASE_URL=" + databaseURL}
		return cmd
	}
	applyKeys := func(generations int) {
		secret := decode[corev1.Secret](t, run(t, initScript(db.URL)))
		if len(secret.Data) != generations {
			t.Fatalf("the Secret has %d files, want the log's %d and not the administrator's key", len(secret.Data), generations)
		}
		namespace.apply(t, secret.Name, secret.Data)
	}
	wantFailure(t, initScript(""), "SCITTD_DATABASE_URL")
	applyKeys(1)
	agent := newAgent(t, ca, testbin.Want(t, 0, db.DataDir, "scittd", slices.Concat([]string{"token"}, documented(t, "scittd token"), testbin.Flags(db))...).Stdout)

	var replicas []*testbin.Process
	for i := range *m.set.Spec.Replicas {
		pod, host := m.pod(t, namespace), testenv.Must(url.Parse(db.URL)).Host
		pod.hosts[host] = host
		replica := pod.serve(t, append(readImage(t).entrypoint, m.container().Args...)...)
		replicas = append(replicas, replica)
		for _, probe := range []*corev1.Probe{m.container().StartupProbe, m.container().LivenessProbe, m.container().ReadinessProbe} {
			target := fmt.Sprint(probe.HTTPGet.Scheme, "://", pod.address(t, m.port(t, probe.HTTPGet.Port)), probe.HTTPGet.Path)
			if status, body := get(t, ca, target); status != http.StatusOK {
				t.Errorf("%s: %d %s", target, status, body)
			}
		}
		agent.register(t, replica.URL, fmt.Sprint("note-", i))
		_, metrics := get(t, "", "http://"+pod.address(t, m.port(t, intstr.FromString("metrics")))+"/metrics")
		if want := fmt.Sprintln("\nscittd_tree_size", i+2); !strings.Contains(metrics, want) {
			t.Errorf("the metrics of replica %d lack %q", i, want)
		}
		testenv.File(t, pod.path(t, readImage(t).volume+"/newest-head"))
	}
	if files := testenv.Must(os.ReadDir(namespace["scittd-keys"])); len(files) != 2 {
		t.Errorf("a replica wrote to the Secret, which is read-only: %v", files)
	}

	// After a rotation the replicas wait for the Secret, and need no restart.
	testbin.Want(t, 0, db.DataDir, "scittd", append([]string{"rotate-key"}, testbin.Flags(db)...)...)
	if status, _ := get(t, ca, replicas[0].URL+"/readyz"); status != http.StatusServiceUnavailable {
		t.Errorf("without the new keys, /readyz answers %d", status)
	}
	applyKeys(2)
	for i, replica := range replicas {
		agent.register(t, replica.URL, fmt.Sprint("rotated-", i))
	}
}
