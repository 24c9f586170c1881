package identity

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/singleflight"

	"github.com/scittd/scittd/internal/base/textfile"
)

// Limits of did:web resolution.
const (
	webTimeout      = 5 * time.Second
	webKeepFor      = 5 * time.Minute
	webKeepFailure  = 2 * time.Second
	webMaxDocuments = 4096
	webMaxBytes     = 64 << 10
)

// Web resolves did:web identities over HTTPS. It keeps each document for five
// minutes, and has at most one fetch in flight for a DID.
type Web struct {
	client  *http.Client
	cache   *lru.Cache[string, webResult]
	fetches singleflight.Group
}

type webResult struct {
	keys    []Key
	err     error
	expires time.Time
}

// NewWeb returns a resolver. With a nil transport it uses [WebTransport] with
// no exceptions. Whatever the transport, it follows no redirect.
func NewWeb(transport http.RoundTripper) *Web {
	if transport == nil {
		transport = WebTransport()
	}
	cache, _ := lru.New[string, webResult](webMaxDocuments) // fails only for a size below 1
	return &Web{cache: cache, client: &http.Client{
		Transport:     transport,
		Timeout:       webTimeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// WebTransport returns a transport that connects only to public addresses and
// to those in allowed, since it is a stranger who picks the host.
func WebTransport(allowed ...netip.Prefix) *http.Transport {
	dialer := net.Dialer{Control: func(_, address string, _ syscall.RawConn) error { return checkAddress(address, allowed) }}
	return &http.Transport{DialContext: dialer.DialContext, MaxResponseHeaderBytes: webMaxBytes, MaxIdleConns: 16, IdleConnTimeout: time.Minute}
}

// reserved lists what netip counts as global and not private, but is not the
// public internet or can embed an address that is not.
var reserved = []string{
	"0.0.0.0/8", "100.64.0.0/10", "192.0.0.0/24", "192.0.2.0/24", "192.88.99.0/24", "198.18.0.0/15", "198.51.100.0/24", "203.0.113.0/24", "240.0.0.0/4",
	"::/3", "2001::/23", "2001:db8::/32", "2002::/16", "3fff::/20", "4000::/2", "8000::/1",
}

var errAddress = errors.New("the address is not public")

func checkAddress(address string, allowed []netip.Prefix) error {
	target, err := netip.ParseAddrPort(address)
	if err != nil {
		return err
	}
	ip := target.Addr().Unmap().WithZone("")
	if slices.ContainsFunc(allowed, func(p netip.Prefix) bool { return p.Contains(ip) }) {
		return nil
	}
	if !ip.IsGlobalUnicast() || ip.IsPrivate() || slices.ContainsFunc(reserved, func(p string) bool { return netip.MustParsePrefix(p).Contains(ip) }) {
		return errAddress
	}
	return nil
}

var (
	webHost    = regexp.MustCompile(`^([A-Za-z0-9-]+\.)*[A-Za-z][A-Za-z0-9-]*(%3[Aa][0-9]{1,5})?$`)
	webSegment = regexp.MustCompile(`^([A-Za-z0-9._-]|%[0-9A-Fa-f]{2})+$`)
)

// WebURL returns the address of a did:web's document.
func WebURL(did string) (string, error) {
	rest, ok := strings.CutPrefix(did, "did:web:")
	parts := strings.Split(rest, ":")
	if !ok || !webHost.MatchString(parts[0]) {
		return "", fmt.Errorf("%s is not a did:web with a domain name", textfile.Quote(did))
	}
	host := strings.NewReplacer("%3A", ":", "%3a", ":").Replace(parts[0])
	if len(parts) == 1 {
		return "https://" + host + "/.well-known/did.json", nil
	}
	for _, segment := range parts[1:] {
		decoded, _ := url.PathUnescape(segment) // webSegment admits only good escapes
		if !webSegment.MatchString(segment) || strings.Trim(decoded, ".") == "" || strings.ContainsAny(decoded, `/\%`) {
			return "", fmt.Errorf("the did:web %s has an empty, dotted or slashed path segment", textfile.Quote(did))
		}
	}
	return "https://" + host + "/" + strings.Join(parts[1:], "/") + "/did.json", nil
}

// Resolve returns the keys that a did:web's document authorises to make
// assertions. If the host does not answer, the error wraps [ErrUnavailable].
func (w *Web) Resolve(ctx context.Context, did string) ([]Key, error) {
	if cached, ok := w.cache.Get(did); ok && time.Now().Before(cached.expires) {
		return cached.keys, cached.err
	}
	fetched := w.fetches.DoChan(did, func() (any, error) {
		result := webResult{expires: time.Now().Add(webKeepFor)}
		// Others may be waiting for this fetch, so it outlives its first caller.
		if result.keys, result.err = w.fetch(context.WithoutCancel(ctx), did, &result.expires); result.err != nil {
			result.expires = time.Now().Add(webKeepFailure)
		}
		w.cache.Add(did, result)
		return result.keys, result.err
	})
	select {
	case result := <-fetched:
		return result.Val.([]Key), result.Err
	case <-ctx.Done():
		return nil, fmt.Errorf("%w: %w", ErrUnavailable, ctx.Err())
	}
}

func (w *Web) fetch(ctx context.Context, did string, expires *time.Time) ([]Key, error) {
	address, err := WebURL(did)
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return nil, err
	}
	response, err := w.client.Do(request)
	if errors.Is(err, errAddress) {
		return nil, fmt.Errorf("%s was not fetched: %w", address, errAddress)
	} else if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	defer response.Body.Close()
	switch status := response.StatusCode; {
	case status >= 500 || status == http.StatusTooManyRequests || status == http.StatusRequestTimeout:
		return nil, fmt.Errorf("%w: %s answered %d", ErrUnavailable, address, status)
	case status != http.StatusOK:
		return nil, fmt.Errorf("%w: %s answered %d, not with a DID document", ErrNoKey, address, status)
	}
	document, err := io.ReadAll(io.LimitReader(response.Body, webMaxBytes+1))
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnavailable, err)
	}
	if len(document) > webMaxBytes {
		return nil, fmt.Errorf("the DID document at %s is larger than %d bytes", address, webMaxBytes)
	}
	keys, err := assertionKeys(did, document, expires)
	if err != nil {
		return nil, fmt.Errorf("the DID document at %s: %w", address, err)
	}
	return keys, nil
}
