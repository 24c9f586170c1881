// Package unwrap takes receipts out of the JSON documents that emitters put
// around them: the wrapper that XAIP's clients post,
//
//	{"receipt": {…}, "publicKey": "…", "callerPublicKey": "…"}
//
// and a VerifiablePresentation of Agent Receipts. Whatever else such a document
// says is dropped. Above all its keys are: whoever made it chose them.
package unwrap

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/scittd/scittd/internal/base/textfile"
	"github.com/scittd/scittd/pkg/receipt"
	"github.com/scittd/scittd/pkg/receipt/xaip"
	"github.com/scittd/scittd/pkg/verify"
)

const presentation = `"VerifiablePresentation"`

// An Item is one value from inside a document, byte for byte. It shares its memory.
type Item struct {
	Data []byte
	// Offset is where it starts in the document, as UTF-8 with no byte-order mark.
	Offset int64
}

// Receipts returns what a wrapper or a presentation holds, of which at least one
// item is meant to be a receipt. For any other document, a receipt included, it
// returns nothing. With an error, the last item may be broken, and run to the end.
func Receipts(document []byte) ([]Item, error) {
	document = textfile.Decode(document)
	if !bytes.Contains(document, []byte(`"receipt"`)) && !bytes.Contains(document, []byte(presentation)) {
		return nil, nil // as for nearly every document, and at a tenth of the cost
	}
	var member string
	var wanted func(format string) bool
	switch outline := receipt.ReadOutline(document); {
	case outline.Mentions("type", presentation):
		member, wanted = "verifiableCredential", func(format string) bool { return format != "" }
	case outline.Count("receipt") == 1:
		member, wanted = "receipt", func(format string) bool { return format == xaip.Name }
	}
	if member == "" || verify.FormatOf(document) != "" {
		return nil, nil
	}
	items, others, err := itemsOf(document, member)
	// Someone's own record that quotes a receipt is not a wrapper.
	if member == "receipt" && len(others) > 0 && !others["publicKey"] && !others["callerPublicKey"] {
		return nil, nil
	}
	for _, item := range items {
		if wanted(verify.FormatOf(item.Data)) {
			return items, err
		}
	}
	return nil, nil
}

// itemsOf returns a member's value, or the elements of that if it is an array,
// and the names of the other members.
func itemsOf(document []byte, member string) (items []Item, others map[string]bool, _ error) {
	dec, seen := jsontext.NewDecoder(bytes.NewBuffer(document), jsontext.AllowDuplicateNames(true), jsontext.AllowInvalidUTF8(true)), false
	others = map[string]bool{}
	take := func() error {
		rest := bytes.TrimLeft(document[dec.InputOffset():], ":, \t\r\n")
		item := Item{rest, int64(len(document) - len(rest))}
		value, err := dec.ReadValue()
		if err == nil {
			item.Data = rest[:len(value):len(value)]
		}
		if len(rest) > 0 {
			items = append(items, item)
		}
		return err
	}
	_, err := dec.ReadToken()
	for err == nil && dec.PeekKind() != '}' {
		var name jsontext.Token
		switch name, err = dec.ReadToken(); {
		case err != nil:
		case name.String() != member:
			others[name.String()] = true
			err = dec.SkipValue()
		case seen: // two readers could each take another
			err = fmt.Errorf("it has the member %q twice", member)
		case dec.PeekKind() != '[':
			seen, err = true, take()
		default:
			seen, err = true, eachElement(dec, take)
		}
	}
	if err == nil {
		if _, err = dec.ReadToken(); err == nil && len(bytes.TrimSpace(dec.UnreadBuffer())) > 0 {
			err = errors.New("more follows its end")
		}
	}
	return items, others, err
}

func eachElement(dec *jsontext.Decoder, take func() error) error {
	_, err := dec.ReadToken()
	for err == nil && dec.PeekKind() != ']' {
		err = take()
	}
	if err == nil {
		_, err = dec.ReadToken()
	}
	return err
}
