package server

import (
	"net/http"
	"strconv"
	"strings"
)

// Microsoft's pyscitt client, known by its api-version parameter, wants entry
// IDs shaped like CCF's transaction IDs. The entry at index N answers to 1.N.
const pyscittPrefix = "1."

func parsePyscittID(id string) (index uint64, ok bool) {
	digits, ok := strings.CutPrefix(id, pyscittPrefix)
	index, err := strconv.ParseUint(digits, 10, 63)
	return index, ok && err == nil
}

// redirectPyscitt names a new entry for pyscitt, and reports whether that has
// answered the request: unless it waits for the commit, it accepts no 201.
func redirectPyscitt(w http.ResponseWriter, r *request, base string, index uint64) bool {
	if r.URL.RawQuery == "" || !r.URL.Query().Has("api-version") {
		return false
	}
	id := pyscittPrefix + strconv.FormatUint(index, 10)
	w.Header().Set("X-Ms-Ccf-Transaction-Id", id)
	if strings.EqualFold(r.URL.Query().Get("waitForCommit"), "true") {
		return false
	}
	w.Header().Set("Location", base+"/entries/"+id)
	w.WriteHeader(http.StatusSeeOther)
	return true
}
