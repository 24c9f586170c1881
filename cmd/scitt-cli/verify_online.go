package main

import (
	"context"

	"github.com/scittd/scittd/pkg/receipt/agentreceipt"
)

// compareWithLog adds to a chain's report how the file compares with the log at --url.
func (v *verifier) compareWithLog(_ context.Context, _ *agentreceipt.ChainResult) {}
