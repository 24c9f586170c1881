package server

import (
	"errors"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/scittd/scittd/internal/access"
)

// admit lets a request in, and sets its grant.
func (s *Server) admit(r *request, n need) error {
	if err := s.checkSite(r); err != nil || n == probe {
		return err
	}
	var denied error
	if n != public {
		r.grant, denied = s.config.Access.Metered(r.Request, "", func() error {
			// Until it is verified, a token names nobody.
			return s.clients.allow("new JWTs from " + s.clientAddress(r))
		})
		if denied != nil && !errors.Is(denied, access.ErrCredentials) {
			return denied
		}
	}
	if s.clients != nil {
		if err := s.clients.allow(s.clientOf(r)); err != nil {
			return err
		}
	}
	missing := ""
	switch {
	case denied != nil:
		return denied
	case n == mayRegister && !r.grant.Register:
		missing = "register"
	case n == mayRead && len(r.grant.Read) == 0:
		missing = "read"
	case n == mayOperate && !r.grant.Operate:
		missing = "operate"
	default:
		return nil
	}
	return problemf(http.StatusForbidden, "scope", "this needs the %s scope, which these credentials lack", missing)
}

// checkSite keeps pages of other sites from using a browser against the log.
// They may never write. Where the only protection is being on loopback they may
// not read either, not even through a name of theirs that resolves to it.
func (s *Server) checkSite(r *request) error {
	if new(http.CrossOriginProtection).Check(r.Request) != nil {
		return problemf(http.StatusForbidden, "cross_site", "a page from another site may not write to this log")
	}
	if s.config.Exposed {
		return nil
	}
	local := IsLoopback(r.Host)
	if origin := r.Header.Get("Origin"); origin != "" {
		u, err := url.Parse(origin)
		local = local && err == nil && u.Host == r.Host
	}
	if site := r.Header.Get("Sec-Fetch-Site"); strings.HasSuffix(site, "-site") && r.Header.Get("Sec-Fetch-Dest") != "document" {
		local = false
	}
	if local {
		return nil
	}
	if enforced, err := s.config.Access.Enforced(r.Context()); enforced {
		return err
	}
	return problemf(http.StatusForbidden, "cross_site", "this log asks for no credentials, so it answers only to localhost and not to other sites' pages; behind a proxy, start it with --proxy-tls")
}

// IsLoopback reports whether a host, with or without a port, is this machine
// beyond doubt. It looks nothing up.
func IsLoopback(host string) bool {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	ip, err := netip.ParseAddr(strings.Trim(host, "[]"))
	return err == nil && ip.IsLoopback() || strings.EqualFold(host, "localhost")
}

// clientOf names whose share of the service a request takes.
func (s *Server) clientOf(r *request) string {
	if r.grant.Client != "" {
		return r.grant.Client
	}
	return s.clientAddress(r)
}

// clientAddress names a client that has no credentials.
func (s *Server) clientAddress(r *request) string {
	address := r.RemoteAddr
	if forwarded := r.Header.Values("X-Forwarded-For"); s.config.Proxied && len(forwarded) > 0 {
		// Only the last item is the proxy's own word.
		last := forwarded[len(forwarded)-1]
		address = strings.TrimSpace(last[strings.LastIndex(last, ",")+1:])
	}
	if host, _, err := net.SplitHostPort(address); err == nil {
		address = host
	}
	ip, err := netip.ParseAddr(address)
	if err != nil {
		return "unknown"
	}
	if ip = ip.Unmap(); ip.Is6() {
		network, _ := ip.Prefix(64) // one subscriber has them all
		return network.String()
	}
	return ip.String()
}
