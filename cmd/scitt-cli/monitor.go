package main

import "github.com/spf13/cobra"

func monitorCommand() *cobra.Command { return &cobra.Command{Use: "monitor"} }
