package main

import "github.com/spf13/cobra"

func fingerprintCommand() *cobra.Command { return &cobra.Command{Use: "fingerprint"} }
