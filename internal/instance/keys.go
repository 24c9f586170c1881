package instance

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/scittd/scittd/internal/base/durable"
	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/internal/log"
	"github.com/scittd/scittd/pkg/identity"
)

// A keyFile holds one generation of the log's private keys, each as PEM. They
// share a file so that they come into being together.
type keyFile struct {
	Version    int    `json:"version"`
	Origin     string `json:"origin"`
	Generation int    `json:"generation"`
	Receipt    string `json:"receipt"`
	Checkpoint string `json:"checkpoint"`
	Statement  string `json:"statement"`
}

const keyFileVersion = 1

// A keyDir is the directory of private keys that all replicas share.
type keyDir string

func (d keyDir) path(generation int) string {
	return filepath.Join(string(d), fmt.Sprintf("log-keys-%d.json", generation))
}

// pendingPath holds the first keys until entry 0 is committed. So keys under
// their real name always mean that a log exists somewhere.
func (d keyDir) pendingPath() string { return d.path(1) + ".pending" }

func (d keyDir) adminPath() string { return filepath.Join(string(d), "admin.pem") }

// load returns every generation in the directory, oldest first.
func (d keyDir) load() ([]*log.Keys, error) {
	files, err := os.ReadDir(string(d))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var all []*log.Keys
	for _, f := range files {
		if strings.HasPrefix(f.Name(), "log-keys-") && strings.HasSuffix(f.Name(), ".json") {
			keys, err := readKeys(filepath.Join(string(d), f.Name()))
			if err != nil {
				return nil, err
			}
			all = append(all, keys)
		}
	}
	slices.SortFunc(all, func(a, b *log.Keys) int { return a.Generation - b.Generation })
	return all, nil
}

func readKeys(path string) (*log.Keys, error) {
	data, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	var f keyFile
	// The parser's own message could quote a part of a key.
	if json.Unmarshal(data, &f) != nil || f.Version != keyFileVersion {
		return nil, fmt.Errorf("%s is damaged or from a newer scittd; restore it from a backup, or upgrade", path)
	}
	keys := &log.Keys{Generation: f.Generation, Origin: f.Origin}
	for signer, text := range map[**identity.Signer]string{&keys.Receipt: f.Receipt, &keys.Checkpoint: f.Checkpoint, &keys.Statement: f.Statement} {
		if *signer, err = identity.ParseSigner([]byte(text)); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
	}
	return keys, nil
}

// ensureKeys returns the keys at path, making them first if there are none.
func ensureKeys(path, origin string, generation int) (*log.Keys, error) {
	if keys, err := readKeys(path); !errors.Is(err, fs.ErrNotExist) {
		return keys, err
	}
	receipt, err1 := newPEM(identity.P256)
	checkpoint, err2 := newPEM(identity.Ed25519)
	statement, err3 := newPEM(identity.Ed25519)
	data, err4 := json.Marshal(keyFile{keyFileVersion, origin, generation, string(receipt), string(checkpoint), string(statement)}, jsontext.WithIndent("  "))
	if err := errors.Join(err1, err2, err3, err4); err != nil {
		return nil, err
	}
	if err := durable.Create(path, append(data, '\n'), 0o600); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	return readKeys(path)
}

// ensureAdmin returns the first administrator's key, making it if there is none.
func (d keyDir) ensureAdmin() (*identity.PublicKey, error) {
	data, err := os.ReadFile(d.adminPath())
	if errors.Is(err, fs.ErrNotExist) {
		if data, err = newPEM(identity.Ed25519); err == nil {
			err = durable.Create(d.adminPath(), data, 0o600)
		}
	}
	if err != nil {
		return nil, err
	}
	return identity.ParsePublicKey(data)
}

func newPEM(kind identity.Kind) ([]byte, error) {
	signer, err := identity.Generate(kind)
	if err != nil {
		return nil, err
	}
	return signer.PEM()
}
