package main

import "github.com/spf13/cobra"

func driftCommand() *cobra.Command { return &cobra.Command{Use: "drift"} }
