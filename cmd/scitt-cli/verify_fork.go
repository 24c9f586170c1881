package main

func forkEvidence() evidenceKind { return evidenceKind{recognise: func([]byte) bool { return false }} }
