package testlog

import (
	"bytes"
	"io"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"

	"github.com/scittd/scittd/api"
	"github.com/scittd/scittd/internal/testenv"
)

// OpenAPI returns the checked description of the API.
var OpenAPI = sync.OnceValue(func() *openapi3.T {
	loader := openapi3.NewLoader()
	doc := testenv.Must(loader.LoadFromData([]byte(api.OpenAPI)))
	if err := doc.Validate(loader.Context); err != nil {
		panic(err)
	}
	for _, binary := range []string{api.TypeCOSE, api.TypeCBOR, api.TypeProblemCBOR} {
		openapi3filter.RegisterBodyDecoder(binary, openapi3filter.FileBodyDecoder)
	}
	return doc
})

// matchers has an expression for each path. The last part of a tile's holds slashes.
var matchers = sync.OnceValue(func() map[string]*regexp.Regexp {
	all := map[string]*regexp.Regexp{}
	for path := range OpenAPI().Paths.Map() {
		expression := regexp.MustCompile(`\{\w+\}`).ReplaceAllString(strings.Replace(path, "{path}", ".+", 1), "[^/]+")
		all[path] = regexp.MustCompile("^" + expression + "$")
	}
	return all
})

// conformance is a transport that fails the test if an answer is not as described.
type conformance struct {
	t    testing.TB
	next http.RoundTripper
}

func (c *conformance) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := c.next.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	body, err := io.ReadAll(response.Body)
	if response.Body.Close(); err != nil {
		return nil, err
	}
	response.Body = io.NopCloser(bytes.NewReader(body))
	for path, matcher := range matchers() {
		item := OpenAPI().Paths.Value(path)
		if operation := item.GetOperation(request.Method); operation != nil && matcher.MatchString(request.URL.Path) {
			route := &routers.Route{Spec: OpenAPI(), Path: path, PathItem: item, Method: request.Method, Operation: operation}
			input := &openapi3filter.ResponseValidationInput{
				RequestValidationInput: &openapi3filter.RequestValidationInput{Request: request, Route: route},
				Status:                 response.StatusCode, Header: response.Header,
				Options: &openapi3filter.Options{IncludeResponseStatus: true},
			}
			if err := openapi3filter.ValidateResponse(request.Context(), input.SetBodyBytes(body)); err != nil && request.Context().Err() == nil {
				c.t.Errorf("%s %s is not as openapi.yaml says: %v", request.Method, request.URL.Path, err)
			}
		}
	}
	return response, nil
}
