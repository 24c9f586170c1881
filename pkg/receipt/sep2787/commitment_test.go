package sep2787

import (
	"testing"

	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/receipt"
)

func TestCommitments(t *testing.T) {
	const respelled, wrong, lookalike = "\ufeff{\"n\": [1],\r\n \"b\": \"\\u00e9\"}", `{"b":"e"}`, `{"digest":"sha256:00"}`
	byDigest, disclosed := testenv.Must(CommitDigest([]byte(value))), testenv.Must(CommitProjection([]byte(value)))
	byRef, content, err := CommitRef("https://store.example/1", []byte(respelled))
	testenv.OK(t, err)
	orNil := func(s string) []byte { return append([]byte(nil), s...) }
	for name, c := range map[string]struct {
		commitments     []Commitment
		result, content string
		want            string
	}{
		"digest":                {[]Commitment{byDigest}, respelled, "", "passed"},
		"digest, wrong value":   {[]Commitment{byDigest}, wrong, "", "failed"},
		"digest, no value":      {[]Commitment{byDigest}, "", "", "needs result"},
		"digest, float":         {[]Commitment{byDigest}, `{"b":"é","n":[1.0]}`, "", "failed"},
		"digest, not JSON":      {[]Commitment{byDigest}, "{", "", "failed"},
		"projection":            {[]Commitment{disclosed}, respelled, "", "passed"},
		"projection, redacted":  {[]Commitment{disclosed}, wrong, "", "not bound"},
		"projection, forged":    {[]Commitment{{Projection: wrong, ProjectionDigest: disclosed.ProjectionDigest}}, "", "", "failed"},
		"projection, lookalike": {[]Commitment{testenv.Must(CommitProjection([]byte(lookalike)))}, lookalike, "", "passed"},
		"ref":                   {[]Commitment{byRef}, respelled, string(content), "passed"},
		"ref, no content":       {[]Commitment{byRef}, value, "", "requires ref-content"},
		"ref, wrong value":      {[]Commitment{byRef}, wrong, "", "failed"},
		"ref, another value":    {[]Commitment{byRef}, wrong, value, "failed"},
		"ref, wrong content":    {[]Commitment{byRef}, "", wrong, "failed"},
		"one of several":        {[]Commitment{project("1"), byDigest, testenv.Must(CommitDigest([]byte("2")))}, value, "", "passed"},
		"none of several":       {[]Commitment{byRef, byDigest}, wrong, "", "failed"},
	} {
		var report receipt.Report
		verifyCommitments(&report, CheckArguments, c.commitments, receipt.Options{Result: orNil(c.result), RefContent: orNil(c.content)})
		check := report.Check(CheckArguments)
		got := string(check.Result)
		switch {
		case warned(&report, "not_bound") && check.Result == receipt.NotChecked:
			got = "not bound"
		case check.Required:
			got = "requires " + check.Needs.Input
		case check.Needs != nil:
			got = "needs " + check.Needs.Input
		}
		if got != c.want {
			t.Errorf("%s: got %s (%s), want %s", name, got, check.Detail, c.want)
		}
	}
	for _, number := range []string{"0.5", "1e2", "9007199254740992", "-9007199254740992"} {
		_, err := CommitDigest([]byte(`{"a":[` + number + `]}`))
		testenv.WantError(t, err, number)
	}
}
