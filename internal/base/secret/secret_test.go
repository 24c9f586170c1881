package secret

import (
	"bytes"
	"crypto/ecdh"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"database/sql"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io/fs"
	"math/big"
	mathrand "math/rand/v2"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/fxamacker/cbor/v2"
	"github.com/mr-tron/base58"
	"golang.org/x/mod/sumdb/note"
	"golang.org/x/text/encoding/unicode"
	_ "modernc.org/sqlite"

	"github.com/scittd/scittd/internal/testenv"
)

var (
	seed  = noise(1, 32)
	pkcs8 = testenv.Must(x509.MarshalPKCS8PrivateKey(ed25519.NewKeyFromSeed(seed)))
	b64   = base64.RawURLEncoding.EncodeToString
)

func noise(seed byte, n int) []byte {
	data := make([]byte, n)
	testenv.Must(mathrand.NewChaCha8([32]byte{seed}).Read(data))
	return data
}

func armor(label string, der []byte) []byte {
	return pem.EncodeToMemory(&pem.Block{Type: label, Bytes: der})
}

func inJSON(data []byte) []byte {
	return testenv.Must(json.Marshal(map[string]string{"version": "1", "receipt": string(data)}))
}

// keys returns private keys by a part of their description, and their public twins.
func keys() (private map[string][][]byte, public [][]byte) {
	ed, ec, big1024 := ed25519.NewKeyFromSeed(seed), testenv.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), testenv.Must(rsa.GenerateKey(rand.Reader, 1024))
	p521, x := testenv.Must(ecdsa.GenerateKey(elliptic.P521(), rand.Reader)), testenv.Must(ecdh.X25519().GenerateKey(rand.Reader))
	point := []byte(ed[32:])
	cose := func(members map[int]any) []byte { return testenv.Must(cbor.Marshal(members)) }
	signer, verifier, _ := note.GenerateKey(rand.Reader, "log.example")
	private = map[string][][]byte{
		"SEC 1":   {testenv.Must(x509.MarshalECPrivateKey(ec)), testenv.Must(x509.MarshalECPrivateKey(p521)), slices.Concat([]byte{0x30, 37, 2, 1, 1, 4, 32}, seed)},
		"PKCS #1": {x509.MarshalPKCS1PrivateKey(big1024)},
		"COSE_Key": {
			cose(map[int]any{1: 1, -1: 6, -4: seed}),
			cose(map[int]any{1: 2, 2: []byte("kid"), 3: -7, 4: []int{1, 2}, -1: 1, -2: point, -3: true, -4: seed}),
			cose(map[int]any{1: 3, -1: big1024.N.Bytes(), -2: []byte{1, 0, 1}, -3: noise(2, 128), -4: big1024.Primes[0].Bytes()}),
		},
		"OpenSSH": {slices.Concat([]byte("openssh-key-v1\x00\x00\x00\x00\x04none"), noise(3, 200))},
		"PEM": {
			armor("PRIVATE KEY", pkcs8), armor("ENCRYPTED PRIVATE KEY", noise(4, 140)), armor("PGP PRIVATE KEY BLOCK", noise(5, 300)),
			pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Headers: map[string]string{"Proc-Type": "4,ENCRYPTED"}, Bytes: noise(4, 128)}),
			bytes.ReplaceAll(armor("PRIVATE KEY", pkcs8), []byte("\n"), []byte("\r\n    ")),
		},
		"JWK": {
			fmt.Appendf(nil, `{"d": %q, "key_ops": ["sign"], "crv": "Ed25519", "x": %q, "kty": "OKP"}`, b64(seed), b64(point)),
			fmt.Appendf(nil, "kty: OKP\ncrv: Ed25519\nd: %s\n", b64(seed)),
		},
		"multibase": {
			[]byte(" z" + base58.Encode(slices.Concat([]byte{0x80, 0x26}, seed)) + " "),
			[]byte(" z" + base58.Encode(slices.Concat([]byte{0x80, 0x26}, ed)) + " "),
			[]byte(" u" + b64(slices.Concat([]byte{0x86, 0x26}, seed)) + " "),
		},
		"signed notes": {[]byte(signer)},
		"by its name": {
			fmt.Appendf(nil, `{"privateKeyHex": "%x"}`, seed), fmt.Appendf(nil, "AGENT_SECRET_KEY=%s\n", b64(ed)),
			fmt.Appendf(nil, "private_key: |\n  %x\n", seed), fmt.Appendf(nil, `const privateKey: string = "%x";`, seed),
		},
	}
	for _, key := range []any{ed, ec, p521, big1024, x} {
		private["PKCS #8"] = append(private["PKCS #8"], testenv.Must(x509.MarshalPKCS8PrivateKey(key)))
	}
	for _, key := range []any{ed.Public(), ec.Public(), big1024.Public()} {
		der := testenv.Must(x509.MarshalPKIXPublicKey(key))
		template := &x509.Certificate{SerialNumber: big.NewInt(1)}
		public = append(public, der, armor("PUBLIC KEY", der), testenv.Must(x509.CreateCertificate(rand.Reader, template, template, key, ed)))
	}
	return private, append(public,
		x509.MarshalPKCS1PublicKey(&big1024.PublicKey), testenv.Must(ecdsa.SignASN1(rand.Reader, ec, seed)), ed25519.Sign(ed, nil), []byte(verifier),
		cose(map[int]any{1: 2, -1: 1, -2: point, -3: point}),
		fmt.Appendf(nil, `{"d": %q, "key": {"kty": "OKP", "crv": "Ed25519", "x": %q}}`, b64(seed), b64(point)),
		[]byte("did:key:z"+base58.Encode(slices.Concat([]byte{0xed, 1}, point))),
		fmt.Appendf(nil, `{"private_key_id": "%x", "idempotency_key": "%[1]x", "private_key": "/var/lib/Agent/keys/of/the/support/bot/2026.pem"}`, seed),
		[]byte(`expected "-----BEGIN PRIVATE KEY-----", but the file starts with something else, which is not known here`),
		fmt.Appendf(nil, `{"error":"expected -----BEGIN PRIVATE KEY-----","response_hash":"sha256:%x"}`, seed),
		fmt.Appendf(nil, `{"error":"expected PRIVATE+KEY+","response_hash":"%s+%[1]s"}`, b64(seed)),
		[]byte("PRIVATE_KEY=/home/Alice/projects/agents/keys/signing_key\nsecretKey: production-Database-Credentials-For-Billing\n"),
		[]byte("PRIVATE_KEY=0x"+strings.Repeat("0", 64)),
	)
}

func TestFindsKeysInEveryEncoding(t *testing.T) {
	utf16 := func(order unicode.Endianness) func([]byte) []byte {
		return func(b []byte) []byte {
			return testenv.Must(unicode.UTF16(order, unicode.UseBOM).NewEncoder().Bytes(b))
		}
	}
	same := func(b []byte) []byte { return b }
	textual := []func([]byte) []byte{
		same, inJSON, utf16(unicode.LittleEndian), utf16(unicode.BigEndian),
		func(b []byte) []byte { return inJSON(inJSON(b)) },
		func(b []byte) []byte { return []byte(strings.ReplaceAll(url.QueryEscape(string(b)), "+", "%20")) },
		func(b []byte) []byte {
			return []byte(strings.NewReplacer("/", `\/`, "+", `\u002B`).Replace(string(inJSON(b))))
		},
	}
	private, public := keys()
	private[""] = public
	for want, forms := range private {
		for i, form := range forms {
			encoded := [][]byte{fmt.Appendf(nil, "%x", form), fmt.Appendf(nil, "0x%X", form), fmt.Appendf(nil, "abc% x", form), armor("DATA", form)}
			for n := range 12 {
				inside := slices.Concat([]byte("\x01\x02"[:n%3]), form)
				encoded = append(encoded, []byte("word"[:n/3]+base64.StdEncoding.EncodeToString(inside)), []byte(b64(inside)))
			}
			all := [][]byte{form, slices.Concat(noise(6, 99), []byte("\n"), form, []byte("\n"), noise(7, 99)), []byte(b64([]byte(hex.EncodeToString(form))))}
			if bytes.Equal(bytes.ToValidUTF8(form, nil), form) && !bytes.ContainsRune(form, 0) {
				encoded = append(encoded, form)
			}
			for _, text := range encoded {
				for _, wrap := range textual {
					all = append(all, wrap(text))
				}
			}
			for _, data := range all {
				if got := Find(data); !strings.Contains(got, want) || want == "" && got != "" {
					t.Errorf("form %d of %q: got %q in %.200q", i, want, got, data)
				}
			}
		}
	}
}

func TestFindsAKeyAcrossWindows(t *testing.T) {
	key := hex.EncodeToString(pkcs8)
	for _, at := range []int{window - overlap - 10, window - 40, 2*window - overlap - 1} {
		if Find([]byte(strings.Repeat(".", at)+key+strings.Repeat(".", 99))) == "" {
			t.Errorf("missed at %d", at)
		}
	}
}

func store(t testing.TB, row string) []byte {
	path := filepath.Join(t.TempDir(), "receipts.db")
	db := testenv.Must(sql.Open("sqlite", path))
	defer db.Close()
	testenv.Must(db.Exec(`PRAGMA synchronous = OFF; PRAGMA page_size = 512; CREATE TABLE keys (did, key); INSERT INTO keys VALUES ('did:web:abc', ?)`, row))
	return testenv.File(t, path)
}

func TestFindsAKeyThatSQLiteCutsInTwo(t *testing.T) {
	key, cut := hex.EncodeToString(pkcs8), 0
	for at := 0; at < 1200; at += 23 {
		data := store(t, strings.Repeat(".", at)+key+strings.Repeat(".", 1200-at))
		if Find(data) == "" {
			t.Errorf("missed at %d", at)
		}
		if findInWindows(data) == "" {
			cut++
		}
	}
	if got := Find(store(t, strings.Repeat("0123456789abcdef", 99))); cut == 0 || got != "" {
		t.Errorf("%d keys were cut, and a store with none has %q", cut, got)
	}
}

func TestFindInFile(t *testing.T) {
	digits := fmt.Appendf(nil, "%x\r\n", seed)
	for _, c := range []struct {
		name string
		data []byte
		want bool
	}{
		{"store/forensic.key", seed, true},
		{"agent.seed", digits, true},
		{"SIGNING_KEY.txt", []byte(base64.StdEncoding.EncodeToString(seed)), true},
		{"notes.txt", pkcs8, true},
		{"forensic.key.pub", seed, false},
		{"keys/digest.txt", digits, false},
		{"slides.key", noise(1, 33), false},
		{"key-points.txt", []byte("Thirty-two bytes of plain text.\n"), false},
	} {
		if got := FindInFile(c.name, c.data); (got != "") != c.want {
			t.Errorf("%s: got %q", c.name, got)
		}
	}
}

func TestHolds(t *testing.T) {
	ed, ec := ed25519.NewKeyFromSeed(seed), testenv.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	for _, text := range []string{
		string(seed), fmt.Sprintf("SIGNING=%X", seed), strings.ReplaceAll(fmt.Sprintf("% x\n    % x", seed[:15], seed[15:]), " ", ":"),
		"k: " + b64(seed), base64.StdEncoding.EncodeToString(ed),
	} {
		if !Holds([]byte(text), ed) || Holds([]byte(text), ec) {
			t.Errorf("%q is taken for the wrong key", text)
		}
	}
	if !Holds(fmt.Appendf(nil, "%x", testenv.Must(ec.Bytes())), ec) || Holds(fmt.Appendf(nil, "%x", ed.Public()), ed) {
		t.Error("a private key is missed, or a public one is found")
	}
}

func TestNoFalseAlarm(t *testing.T) {
	random := noise(8, 2<<20)
	header := []byte(`const prefix = "` + hex.EncodeToString(pkcs8[:16]) + `"; // the seed goes after these bytes of PKCS #8`)
	for i, data := range [][]byte{random, []byte(b64(random[:1<<20])), []byte(hex.EncodeToString(random[:1<<19])), header} {
		if got := Find(data); got != "" {
			t.Errorf("%d: got %s", i, got)
		}
	}
	for _, dir := range []string{filepath.Join(testenv.Root(), "examples"), testenv.VectorPath(t, "")} {
		testenv.OK(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, d fs.DirEntry, err error) error {
			if err != nil || d.IsDir() {
				return err
			}
			data := testenv.File(t, filepath.Join(dir, path))
			// Some vectors come with the keys that signed them.
			if got := Find(data); got != "" && !bytes.Contains(bytes.ToLower(data), []byte("private")) {
				t.Errorf("%s: got %s", path, got)
			}
			return nil
		}))
	}
}

// Nothing that lies around a key can hide it.
func FuzzFind(f *testing.F) {
	private, _ := keys()
	for _, forms := range private {
		f.Add(forms[0][:len(forms[0])/2], true)
	}
	f.Add(store(f, strings.Repeat("z", 1500)), false)
	f.Fuzz(func(t *testing.T, data []byte, asHex bool) {
		FindInFile("agent.key", data)
		key := b64(pkcs8)
		if asHex {
			key = hex.EncodeToString(pkcs8)
		}
		if Find(slices.Concat(data, []byte(" "+key), data)) == "" {
			t.Errorf("%q hides a key", data)
		}
	})
}

func BenchmarkFind(b *testing.B) {
	receipt, _, _ := bytes.Cut(testenv.File(b, filepath.Join(testenv.Root(), "examples", "chain.jsonl")), []byte("\n"))
	megabyte := func(s string) []byte { return bytes.Repeat([]byte(s), 1<<20/len(s)) }
	for name, data := range map[string][]byte{
		"receipt": receipt, "random": noise(1, 1<<20), "base64": []byte(b64(noise(1, 3<<18))),
		"prose": megabyte("the quick brown fox "), "digits": megabyte("3"), "labels": megabyte("BEGIN PRIVATE KEY-----."), "names": megabyte("kty d "), "multibase": megabyte(" z" + strings.Repeat("2", 98)),
	} {
		b.Run(name, func(b *testing.B) {
			b.SetBytes(int64(len(data)))
			b.ReportAllocs()
			for b.Loop() {
				Find(data)
			}
		})
	}
}
