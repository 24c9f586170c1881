package cli

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// checkFlags refuses what a script's unset variable, or a second thought, would
// otherwise turn into another question than the one that was meant.
func checkFlags(cmd *cobra.Command, args []string) error {
	if cmd.DisableFlagParsing { // as shell completion has it
		return nil
	}
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.AddFlagSet(cmd.Flags())
	given := map[string]string{}
	// ParseAll only shows each flag: it sets none of them again.
	return flags.ParseAll(args, func(f *pflag.Flag, value string) error {
		_, repeatable := f.Value.(pflag.SliceValue)
		if earlier, twice := given[f.Name]; twice && !repeatable && earlier != value {
			// The values are not shown, as they may be secrets.
			if !isSetting(cmd, f.Name) {
				return fmt.Errorf("--%s is given more than once, but takes one value\nhint: run the command once for each", f.Name)
			}
			Linef(cmd.ErrOrStderr(), "warning: --%s is given more than once, and the last value counts", f.Name)
		}
		given[f.Name] = value
		next, isLong := strings.CutPrefix(value, "--")
		next, _, _ = strings.Cut(next, "=")
		switch {
		case isLong && flags.Lookup(next) != nil:
			return fmt.Errorf("--%s has no value: it is followed by --%s\nhint: is a variable unset?", f.Name, next)
		case strings.TrimSpace(value) != "" || slices.Contains(emptyIsAValue, f.Name):
			return nil
		case value == "" && isOptional(cmd, f.Name):
			Linef(cmd.ErrOrStderr(), "warning: --%s is empty, and counts as left out", f.Name)
			return nil
		}
		return fmt.Errorf("--%s is empty\nhint: is a variable unset? Give it a value, or leave the flag out", f.Name)
	})
}

// emptyIsAValue lists the flags for which "" says something: no credentials, the
// first page, SQLite, no error.
var emptyIsAValue = []string{"token", "cursor", "database-url", "error", "failure"}

// family returns the first word of a command.
func family(cmd *cobra.Command) string {
	for cmd.HasParent() && cmd.Parent().HasParent() {
		cmd = cmd.Parent()
	}
	return cmd.Name()
}

// isSetting reports the flags that a wrapper gives defaults, for its caller to
// override. None of them selects entries or asks for a check.
func isSetting(cmd *cobra.Command, flag string) bool {
	return slices.Contains([]string{"serve", "receipt", "fingerprint", "load"}, family(cmd)) ||
		slices.Contains([]string{"out", "token", "data-dir", "key-dir", "database-url", "concurrency"}, flag)
}

// isOptional reports the flags that scripts fill from variables which may rightly
// be empty. None of them selects entries or asks for a check.
func isOptional(cmd *cobra.Command, flag string) bool {
	names := "ca client-cert client-key key-dir origin webhook metrics-listen "
	switch family(cmd) {
	case "receipt", "fingerprint":
		names += "signer time session principal risk status system resource chain-id idempotency-key correlation reverses " +
			"terminal credential context caller intent capability server ref"
	case "register", "sign", "local":
		names += "issuer kid alg content-type location"
	case "serve":
		names += "public-url tls-cert tls-key client-ca oidc-issuer oidc-audience did-web-ca"
	case "load":
		names += "feed-prefix"
	}
	return slices.Contains(strings.Fields(names), flag)
}

// FromEnvironment gives a flag that is not on the command line the value of
// its variable: prefix, then the flag's name in capitals with _ for -. A flag
// that can be repeated takes values parted by white space.
func FromEnvironment(flags *pflag.FlagSet, f *pflag.Flag, prefix string) error {
	name := prefix + strings.ToUpper(strings.ReplaceAll(f.Name, "-", "_"))
	values := []string{os.Getenv(name)}
	if f.Changed || values[0] == "" {
		return nil
	}
	if _, repeatable := f.Value.(pflag.SliceValue); repeatable {
		values = strings.Fields(values[0])
	}
	for _, value := range values {
		if err := flags.Set(f.Name, value); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}
