// Command scitt-cli signs, registers, verifies and queries SCITT statements.
package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/cli/admin"
	"github.com/scittd/scittd/internal/cli/agent"
	"github.com/scittd/scittd/internal/cli/compliance"
	"github.com/scittd/scittd/internal/cli/monitoring"
	"github.com/scittd/scittd/internal/cli/verifier"
)

func main() {
	release := cli.HeapFloor(16 << 20)
	status := cli.Run(rootCommand(), cli.Explain)
	release()
	os.Exit(status)
}

func rootCommand() *cobra.Command {
	root := &cobra.Command{
		Use:   "scitt-cli",
		Short: "Sign, register, verify and query receipts of what AI agents do",
		Long: `Sign, register, verify and query receipts of what AI agents do.

Exit status: 0 good; 1 the evidence is bad (invalid, malformed, drifted,
forked, refused); 2 could not check (usage, missing file or key, network).`,
	}
	for _, group := range []struct {
		title    string
		commands []*cobra.Command
	}{
		{"For agents:", agent.Commands()},
		{"For verifiers:", verifier.Commands()},
		{"For compliance:", compliance.Commands()},
		{"For monitors:", monitoring.Commands()},
		{"For administrators:", admin.Commands()},
	} {
		root.AddGroup(&cobra.Group{ID: group.title, Title: group.title})
		for _, cmd := range group.commands {
			cmd.GroupID = group.title
			root.AddCommand(cmd)
		}
	}
	return root
}
