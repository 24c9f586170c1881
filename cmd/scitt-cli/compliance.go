package main

import "github.com/spf13/cobra"

func complianceCommands() []*cobra.Command { return nil }
