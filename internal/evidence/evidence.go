// Package evidence takes whatever a user holds: it recognises it, unwraps it and
// judges it. The commands only say what to read, and print what is found.
package evidence

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/scittd/scittd/pkg/receipt"
)

type badError struct{ error }

func (e badError) Unwrap() error { return e.error }

// Bad marks an error, if there is one, as a fault of the evidence.
func Bad(err error) error {
	if err == nil {
		return nil
	}
	return badError{err}
}

// IsBad reports whether err was marked by Bad.
func IsBad(err error) bool {
	_, bad := errors.AsType[badError](err)
	return bad
}

// FaultOf returns the first fault of a report as an error with the right exit
// status, or nil.
func FaultOf(where string, report receipt.Report) error {
	switch fault := report.Fault(); {
	case fault == nil:
		return nil
	case fault.Result == receipt.Failed:
		return Bad(fmt.Errorf("%s: invalid: %w", where, report.Err()))
	case fault.Needs != nil:
		return fmt.Errorf("%s: could not check: %w\nhint: give %s", where, report.Err(), FlagFor(*fault.Needs))
	}
	return fmt.Errorf("%s: could not check: %w", where, report.Err())
}

// FlagFor names the flag that would supply what a check needs.
func FlagFor(need receipt.Need) string {
	switch need.Input {
	case "probe-digest":
		return "--probe-digest HEX"
	case "key", "secret", "response":
		flag := fmt.Sprintf("--%s %s=FILE", need.Input, cmp.Or(need.For, "ID"))
		if need.Input == "key" && strings.HasPrefix(need.For, "did:web:") {
			flag += " or --resolve-web"
		}
		return flag
	}
	return "--" + need.Input + " FILE"
}

// Place names a file, and a line of it if there is one.
func Place(path string, line int) string {
	if line == 0 {
		return path
	}
	return fmt.Sprintf("%s:%d", path, line)
}

// TransparentSuffix ends the name of a saved transparent statement.
const TransparentSuffix = ".scitt"
