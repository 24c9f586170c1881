// Package liar changes a test log's answers on their way to a client.
package liar

import (
	"bytes"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/go-json-experiment/json"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/base/strictcbor"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/internal/testenv/testlog"
	"github.com/scittd/scittd/pkg/client"
)

// A Lie is told on the paths that end in its suffix.
type Lie struct {
	suffix string
	// status, unless it is zero, is the answer, and the log is not asked.
	status int
	change func([]byte) []byte
}

// Refuse answers with a status.
func Refuse(suffix string, status int) Lie { return Lie{suffix: suffix, status: status} }

// Instead answers with another body.
func Instead(suffix string, body []byte) Lie {
	return Lie{suffix: suffix, change: func([]byte) []byte { return body }}
}

// JSON changes an answer of type T.
func JSON[T any](suffix string, change func(*T)) Lie {
	return Lie{suffix: suffix, change: func(body []byte) []byte {
		v := new(T)
		testenv.Must(v, json.Unmarshal(body, v))
		change(v)
		return testenv.Must(json.Marshal(v))
	}}
}

// Bulk changes one entry of the answers that audits and monitors read.
func Bulk(index uint64, change func(*api.BulkEntry)) Lie {
	return Lie{suffix: "/v1/bulk", change: func(body []byte) []byte {
		bulk := testenv.Must(strictcbor.Decode[api.Bulk](body, strictcbor.Map))
		for i := range bulk.Entries {
			if bulk.Entries[i].Index == index {
				change(&bulk.Entries[i])
			}
		}
		return strictcbor.Marshal(bulk)
	}}
}

// Before returns a client of a log that is told these lies.
func Before(t testing.TB, l *testlog.Log, lies ...Lie) *client.Client {
	c, err := client.New(client.Config{URL: l.URL, Trust: l.Trust, Attempts: 1, HTTP: &http.Client{Transport: transport(lies)}})
	testenv.OK(t, err)
	return c
}

type transport []Lie

func (lies transport) RoundTrip(request *http.Request) (*http.Response, error) {
	for _, lie := range lies {
		if lie.status != 0 && strings.HasSuffix(request.URL.Path, lie.suffix) {
			return &http.Response{StatusCode: lie.status, Body: http.NoBody}, nil
		}
	}
	response, err := http.DefaultTransport.RoundTrip(request)
	if err != nil || response.StatusCode != http.StatusOK {
		return response, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		return nil, err
	}
	for _, lie := range lies {
		if strings.HasSuffix(request.URL.Path, lie.suffix) {
			body = lie.change(body)
		}
	}
	return &http.Response{StatusCode: http.StatusOK, Header: response.Header, Body: io.NopCloser(bytes.NewReader(body))}, nil
}
