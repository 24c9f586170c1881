package main

import "github.com/spf13/cobra"

func receiptCommand() *cobra.Command { return &cobra.Command{Use: "receipt"} }
