// Package unsupported makes errors for input that may be sound, but is of a
// kind or a version that this program does not know.
package unsupported

import (
	"errors"
	"fmt"
)

// Errorf is [fmt.Errorf] for an error that is also [errors.ErrUnsupported].
func Errorf(format string, args ...any) error { return marked{fmt.Errorf(format, args...)} }

type marked struct{ error }

func (m marked) Unwrap() []error { return []error{m.error, errors.ErrUnsupported} }
