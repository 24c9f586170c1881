package console

import (
	"errors"
	"net/http"
	"net/url"
	"path"
	"strings"

	"github.com/scittd/scittd/internal/access"
)

// The cookie holds the token itself, so every replica accepts it and revoking
// the token ends the session. Browsers let no other host set the secure one.
const (
	plainCookie  = "scittd-token"
	secureCookie = "__Host-scittd-token"
	// maxToken is what surely fits in a cookie.
	maxToken = 4000
)

var errNoReadScope = errors.New("these credentials lack the read scope")

type signInPage struct{ Next, Complaint string }

func (c *console) readerOf(r *http.Request, token string) (access.Grant, error) {
	grant, err := c.access.Request(r, token)
	if err == nil && len(grant.Read) == 0 {
		err = errNoReadScope
	}
	return grant, err
}

func isDenial(err error) bool {
	return errors.Is(err, access.ErrCredentials) || errors.Is(err, errNoReadScope)
}

func cookieToken(r *http.Request) string {
	for _, name := range []string{secureCookie, plainCookie} {
		if cookie, err := r.Cookie(name); err == nil {
			return cookie.Value
		}
	}
	return ""
}

// overHTTPS reports whether the browser's own connection is HTTPS, also where a
// proxy ends it. A client that lies about this harms only itself.
func overHTTPS(r *http.Request) bool {
	from := r.Header.Get("Origin")
	if from == "" && r.Header.Get("Sec-Fetch-Site") == "same-origin" {
		from = r.Referer()
	}
	return r.TLS != nil || r.Header.Get("X-Forwarded-Proto") == "https" || strings.HasPrefix(from, "https://")
}

func tokenCookie(secure bool, token string) *http.Cookie {
	// Lax lets a link from an email open without signing in again.
	cookie := &http.Cookie{Name: plainCookie, Value: token, Path: "/", HttpOnly: true, SameSite: http.SameSiteLaxMode}
	if secure {
		cookie.Name, cookie.Secure = secureCookie, true
	}
	if token == "" {
		cookie.MaxAge = -1
	}
	return cookie
}

// localPath returns next if it is a page of the console, and otherwise the overview.
func localPath(next string) string {
	u, err := url.Parse(next)
	if err != nil || u.Scheme != "" || u.Host != "" || !strings.HasPrefix(path.Clean(u.Path), "/console/") {
		return "/"
	}
	return (&url.URL{Path: path.Clean(u.Path), RawQuery: u.RawQuery}).String()
}

func (c *console) signInForm(w http.ResponseWriter, r *http.Request) {
	c.askToSignIn(w, r, signInPage{Next: "/"}, nil)
}

func (c *console) askToSignIn(w http.ResponseWriter, r *http.Request, form signInPage, denial error) {
	p := page{Template: "signin", Title: "Sign in", Body: &form}
	if errors.Is(denial, errNoReadScope) {
		p.status, form.Complaint = http.StatusForbidden, "These credentials may not read. Ask for a token with the read scope."
	} else if denial != nil {
		p.status = http.StatusUnauthorized
		w.Header().Set("WWW-Authenticate", `Bearer realm="scittd"`)
	}
	c.render(w, &request{Request: r}, p)
}

func (c *console) signIn(w http.ResponseWriter, r *http.Request) {
	r.Body = http.MaxBytesReader(w, r.Body, 256<<10)
	cookie := tokenCookie(overHTTPS(r), strings.TrimSpace(r.PostFormValue("token")))
	form := signInPage{Next: localPath(r.PostFormValue("next")), Complaint: "That token was not accepted. It may be mistyped, expired or revoked."}
	_, err := c.readerOf(r, cookie.Value)
	if len(cookie.Value) > maxToken {
		form.Complaint, err = "That token is too long for a browser to keep. Ask for a shorter one.", access.ErrCredentials
	}
	switch {
	case isDenial(err):
		c.askToSignIn(w, r, form, err)
	case err != nil:
		c.fail(w, &request{Request: r}, err)
	default:
		http.SetCookie(w, cookie)
		http.Redirect(w, r, form.Next, http.StatusSeeOther)
	}
}

func signOut(w http.ResponseWriter, r *http.Request) {
	http.SetCookie(w, tokenCookie(false, ""))
	if overHTTPS(r) {
		http.SetCookie(w, tokenCookie(true, ""))
	}
	http.Redirect(w, r, "/", http.StatusSeeOther)
}
