package main

func localEvidence() evidenceKind { return evidenceKind{recognise: func([]byte) bool { return false }} }
