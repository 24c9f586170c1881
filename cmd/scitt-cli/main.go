// Command scitt-cli signs, registers, verifies and queries SCITT statements.
package main

import (
	"os"

	"github.com/spf13/cobra"

	"github.com/scittd/scittd/internal/cli"
)

func main() {
	release := cli.HeapFloor(16 << 20)
	status := cli.Run(rootCommand(), explain)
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
		{"For agents:", []*cobra.Command{keygenCommand(), receiptCommand(), fingerprintCommand(), signCommand(), registerCommand(), localCommand()}},
		{"For verifiers:", []*cobra.Command{trustCommand(), verifyCommand(), getCommand(), inspectCommand(), driftCommand()}},
		{"For compliance:", append([]*cobra.Command{queryCommand()}, complianceCommands()...)},
		{"For monitors:", []*cobra.Command{monitorCommand(), auditCommand()}},
		{"For administrators:", []*cobra.Command{policyCommand(), refusalsCommand(), loadCommand()}},
	} {
		root.AddGroup(&cobra.Group{ID: group.title, Title: group.title})
		for _, cmd := range group.commands {
			cmd.GroupID = group.title
			root.AddCommand(cmd)
		}
	}
	return root
}
