package main

import "github.com/spf13/cobra"

func refusalsCommand() *cobra.Command { return &cobra.Command{Use: "refusals"} }
