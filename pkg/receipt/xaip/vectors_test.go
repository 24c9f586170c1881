package xaip

import (
	"encoding/json"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/base/jsontree"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/receipt"
)

func items(t *testing.T, list jsontree.Value) []jsontree.Value {
	t.Helper()
	if len(list.Items) == 0 {
		t.Fatal("no vectors")
	}
	return list.Items
}

func vector(t *testing.T, name string) jsontree.Value {
	return testenv.Must(jsontree.Parse(testenv.Vector(t, "receipts/"+name)))
}

func wantCheck(t *testing.T, name string, check receipt.Check, ok jsontree.Value) {
	t.Helper()
	if want := map[string]receipt.Result{"true": receipt.Passed, "false": receipt.Failed, "": receipt.NotChecked}[ok.Text]; check.Result != want {
		t.Errorf("%s: got %+v, want %s", name, check, want)
	}
}

func TestManifest(t *testing.T) {
	cases := vector(t, "manifest.json").Get("cases")
	cases.Items = slices.DeleteFunc(cases.Items, func(c jsontree.Value) bool { return c.Get("format").Text != Name || c.Get("kind").Text != "receipt" })
	for _, c := range items(t, cases) {
		keys, id := identity.Keyring{}, c.Get("id").Text
		for _, key := range c.Get("keys").Items {
			keys.Add(key.Get("identity").Text, testenv.Must(identity.ParsePublicKey(testenv.Vector(t, "receipts/"+key.Get("file").Text))))
		}
		report := testenv.Must(read(vector(t, c.Get("files", "receipt").Text))).Verify(receipt.Options{Keys: keys})
		wantCheck(t, id, report.Check(receipt.CheckSignature), c.Get("expect", "agent_signature_ok"))
		wantCheck(t, id, report.Check(CheckCallerSignature), c.Get("expect", "caller_signature_ok"))
		if (report.Verdict() == receipt.Valid) != (c.Get("valid").Text == "true") {
			t.Errorf("%s: %s", id, report.Verdict())
		}
	}
}

func TestConformanceBytes(t *testing.T) {
	file := vector(t, "xaip/receipts-v1-vectors.json")
	for _, c := range items(t, file.Get("preimageVectors")) {
		values := slices.DeleteFunc([]jsontree.Value{c.Get("value"), c.Get("valueSpellingA"), c.Get("valueSpellingB")},
			func(v jsontree.Value) bool { return v.Kind == jsontree.Absent })
		for _, value := range items(t, jsontree.Value{Items: values}) {
			if got, err := HashJSON(value.Compact()); got != c.Get("expectedHash").Text {
				t.Errorf("%s: got %s, %v", c.Get("name").Text, got, err)
			}
		}
	}
	for _, c := range items(t, file.Get("payloadVectors")) {
		if got := signedPart(c.Get("fields")).Canonical(); string(got) != c.Get("expectedPayload").Text {
			t.Errorf("%s: got %s", c.Get("name").Text, got)
		}
	}
}

func TestConformanceReceipts(t *testing.T) {
	file := vector(t, "xaip/receipts-v1-vectors.json")
	keys := identity.Keyring{}
	party := func(name string) Caller {
		key := file.Get("keys", name)
		keys.Add(key.Get("did").Text, testenv.Must(identity.ParsePublicKey([]byte(key.Get("publicKeySpkiHex").Text))))
		return Caller{ID: key.Get("did").Text, Signer: testenv.Must(identity.ParseSigner([]byte(key.Get("privateKeyPkcs8Hex").Text)))}
	}
	agent, caller := party("agent"), party("caller")
	for _, c := range items(t, file.Get("receiptVectors")) {
		v, name := c.Get("receipt"), c.Get("name").Text
		r, err := read(v)
		if err != nil { // refused before its signatures are looked at; look at them anyway
			testenv.WantError(t, err, "failureType")
			r = testenv.Must(read(v.With("failureType", jsontree.Text("error"))))
			r.payload = signedPart(v).Canonical()
		}
		report := r.Verify(receipt.Options{Keys: keys})
		wantCheck(t, name, report.Check(receipt.CheckSignature), c.Get("expect", "agentSignatureValid"))
		wantCheck(t, name, report.Check(CheckCallerSignature), c.Get("expect", "callerSignatureValid"))
	}

	good := file.Get("receiptVectors").Items[0].Get("receipt")
	made := testenv.Must(Sign(agent.Signer, testenv.Must(read(good)).Claims()))
	made = testenv.Must(CoSign(t.Context(), made, caller, keys))
	if string(literal(string(made)).Canonical()) != string(good.Canonical()) {
		t.Errorf("the same claims and keys made another receipt: %s", made)
	}

	for _, c := range items(t, file.Get("rejectionVectors")) {
		v := good
		for _, m := range c.Get("receiptFragment").Members {
			v = v.With(m.Name, m.Value)
		}
		_, err := read(signed(v, "signature", agent.Signer))
		testenv.WantError(t, err, c.Get("mustReject").Text[:len("taskHash")])
	}
}

func TestScoresMatchTheAggregator(t *testing.T) {
	for _, v := range items(t, vector(t, "xaip/generated/trust-scores.json")) {
		var c struct {
			Name, AgentDID string
			Now            time.Time
			Receipts       []struct {
				ToolName, FailureType, CallerDID, CallerSignature string
				Success                                           bool
				Timestamp                                         time.Time
			}
			Aggregator struct {
				Verdict   string
				Trust     float64
				RiskFlags []string
				Score     struct {
					Overall      float64
					ByCapability map[string]struct {
						Score             float64
						Executions        int
						RecentSuccessRate float64
					}
				}
				Meta struct {
					SampleSize                                   int
					BayesianScore, CallerDiversity, CoSignedRate float64
					Prior                                        [2]int
					LastUpdated                                  time.Time
				}
			}
		}
		testenv.OK(t, json.Unmarshal(v.Compact(), &c))
		var summaries []receipt.Summary
		for _, r := range slices.Backward(c.Receipts) {
			summaries = append(summaries, receipt.Summary{
				Action: r.ToolName, Failure: r.FailureType, Principal: r.CallerDID, CoSigned: r.CallerSignature != "", Time: r.Timestamp,
				Status: map[bool]string{true: receipt.StatusSuccess, false: receipt.StatusFailure}[r.Success],
			})
		}
		got, a := Score(c.AgentDID, summaries, c.Now), c.Aggregator
		want := TrustScore{
			Trust: a.Trust, Verdict: a.Verdict, Flags: a.RiskFlags, SampleSize: a.Meta.SampleSize, Confidence: got.Confidence,
			Bayesian: a.Meta.BayesianScore, Prior: a.Meta.Prior, CallerDiversity: a.Meta.CallerDiversity, CoSignedRate: a.Meta.CoSignedRate,
			Overall: a.Score.Overall, Tools: map[string]ToolScore{}, LastUpdated: a.Meta.LastUpdated,
		}
		for name, tool := range a.Score.ByCapability {
			want.Tools[name] = ToolScore(tool)
		}
		if !reflect.DeepEqual(got, want) {
			t.Errorf("%s:\n got %+v\nwant %+v", c.Name, got, want)
		}
	}
}
