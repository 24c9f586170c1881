package unwrap

import (
	"bytes"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/base/textfile"
)

var samples = strings.NewReplacer("X", `{"agentDid": "a", "taskHash": 1.0,"callerDid":"","resultHash":"","toolName":"","signature":""}`,
	"A", `{"@context":["https://agentreceipts.ai/context/v1"],"type":["VerifiableCredential","AgentReceipt"],"credentialSubject":{"chain":{"previous_receipt_hash":null}},"proof":{}}`, "VP", `"type":["VerifiablePresentation"]`)

var cases = map[string]string{
	`{"receipt": X}`: "X",
	"\ufeff" + `{"publicKey":"00","receipt":X,"a":1}`: "X",
	`{VP,"verifiableCredential":[A, {} ,X]}`:          "A {} X",
	`{"verifiableCredential":A,VP,"proof":{}}`:        "A",

	`X`:                                "",
	`[X]`:                              "",
	`{"receipt":A}`:                    "",
	`{"receipt":{"total":5}}`:          "",
	`{"receipt":X,"order":7}`:          "",
	`{VP,"verifiableCredential":[{}]}`: "",
	`{"receipt":X,"agentDid":"b","taskHash":"c","callerDid":"","resultHash":"","toolName":"","signature":"","publicKey":""}`: "",

	`{"receipt":X,"receipt":X}`:                  "X error",
	`{"receipt":X}{}`:                            "X error",
	`{VP,"verifiableCredential":[A,{"cut`:        `A {"cut error`,
	`{"receipt":{"agentDid":"","taskHash":NaN}}`: `{"agentDid":"","taskHash":NaN}} error`,
	`{VP,"verifiableCredential":[A]`:             "A error",
}

func TestReceipts(t *testing.T) {
	for document, want := range cases {
		items, err := Receipts([]byte(samples.Replace(document)))
		var got []string
		for _, item := range items {
			got = append(got, string(item.Data))
		}
		if err != nil {
			got = append(got, "error")
		}
		if strings.Join(got, " ") != samples.Replace(want) {
			t.Errorf("%s: got %q (%v), want %s", document, got, err, want)
		}
	}
}

func FuzzReceipts(f *testing.F) {
	for document := range cases {
		f.Add([]byte(samples.Replace(document)))
	}
	f.Fuzz(func(t *testing.T, document []byte) {
		items, _ := Receipts(document)
		for _, item := range items {
			if !bytes.HasPrefix(textfile.Decode(document)[item.Offset:], item.Data) {
				t.Fatalf("%q does not have %q at %d", document, item.Data, item.Offset)
			}
		}
	})
}
