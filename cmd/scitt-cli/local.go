package main

import "github.com/spf13/cobra"

func localCommand() *cobra.Command { return &cobra.Command{Use: "local"} }
