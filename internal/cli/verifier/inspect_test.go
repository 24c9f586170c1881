package verifier

import (
	"io"
	"testing"
	"time"

	"github.com/scittd/scittd/internal/cli"
	"github.com/scittd/scittd/internal/testenv"
	"github.com/scittd/scittd/pkg/identity"
	"github.com/scittd/scittd/pkg/scitt"
)

func FuzzInspect(f *testing.F) {
	key := testenv.Must(identity.Generate(identity.P256))
	logReceipt := testenv.Must(scitt.Head{Time: time.Now()}.Sign(key)).WithInclusion(scitt.InclusionProof{Size: 2, Path: []scitt.Hash{{}}})
	f.Add(testenv.Must(scitt.Sign(key, scitt.Header{Feed: "f"}, []byte("text"))).Transparent(logReceipt))
	f.Add([]byte("\xd2\x84\x40\xf7\xf6\x40"))
	f.Fuzz(func(t *testing.T, data []byte) {
		in := inspectMessage(data, true)
		if in.message == nil && len(in.Problems) == 0 || in.message != nil && !in.readable {
			t.Errorf("got %+v", in)
		}
		in.print(cli.NewTable(io.Discard), "")
		testenv.OK(t, cli.JSON(io.Discard, in))
	})
}
