package server

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"sync"

	"github.com/scittd/scittd/internal/base/textfile"
)

// TLSConfig returns a configuration that picks up a renewed certificate at the
// next handshake. If clientCAs is not nil, clients may present certificates.
func TLSConfig(certFile, keyFile string, clientCAs *x509.CertPool, logger *slog.Logger) (*tls.Config, error) {
	files := &certificateFiles{certFile: certFile, keyFile: keyFile}
	if _, err := files.current(); err != nil {
		return nil, err
	}
	config := &tls.Config{MinVersion: tls.VersionTLS12, GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
		certificate, err := files.current()
		if err != nil {
			logger.Warn("keeping the old TLS certificate", "error", err)
		}
		return certificate, nil
	}}
	if clientCAs != nil {
		config.ClientCAs, config.ClientAuth = clientCAs, tls.VerifyClientCertIfGiven
	}
	return config, nil
}

type certificateFiles struct {
	certFile, keyFile string

	mu          sync.Mutex
	stamp       [2]fileStamp
	certificate *tls.Certificate
}

// current returns the newest pair that loaded, even with an error: the two
// files are seldom replaced at the same instant.
func (f *certificateFiles) current() (*tls.Certificate, error) {
	stamp := [2]fileStamp{stampOf(f.certFile), stampOf(f.keyFile)}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.certificate != nil && stamp == f.stamp {
		return f.certificate, nil
	}
	f.stamp = stamp
	certPEM, certErr := textfile.Read(f.certFile)
	keyPEM, keyErr := textfile.Read(f.keyFile)
	if err := errors.Join(certErr, keyErr); err != nil {
		return f.certificate, err
	}
	pair, err := tls.X509KeyPair(certPEM, keyPEM)
	if err != nil {
		return f.certificate, fmt.Errorf("%s and %s: %w", f.certFile, f.keyFile, err)
	}
	f.certificate = &pair
	return f.certificate, nil
}

// A fileStamp changes when its file does. It is zero for a missing file.
type fileStamp struct{ modified, size int64 }

func stampOf(path string) fileStamp {
	info, err := os.Stat(path)
	if err != nil {
		return fileStamp{}
	}
	return fileStamp{info.ModTime().UnixNano(), info.Size()}
}
