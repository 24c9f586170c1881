package main

func bundleEvidence() evidenceKind {
	return evidenceKind{recognise: func([]byte) bool { return false }}
}
