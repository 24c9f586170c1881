package testenv

import (
	"github.com/fxamacker/cbor/v2"

	"github.com/scittd/scittd/internal/base/strictcbor"
)

// A Map is a CBOR map with any keys and values, right or wrong.
type Map = map[any]any

// Sign1 builds a COSE_Sign1 with no checks, for making what other signers do.
// A nil payload is detached.
func Sign1(protected, unprotected Map, payload []byte, sign func(message []byte) []byte) []byte {
	header := []byte(strictcbor.Marshal(protected))
	var attached any
	if payload != nil {
		attached = payload
	}
	signature := sign(strictcbor.Marshal([]any{"Signature1", header, []byte{}, payload}))
	return strictcbor.Marshal(cbor.Tag{Number: 18, Content: []any{header, unprotected, attached, signature}})
}
