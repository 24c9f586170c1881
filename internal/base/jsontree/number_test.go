package jsontree

import (
	"fmt"
	"math/big"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/scittd/scittd/internal/testenv"
)

func TestRoundsAgreesWithExactArithmetic(t *testing.T) {
	random := rand.New(rand.NewPCG(8785, 1))
	numbers := strings.Fields("0 -0.0 0e999 1e-400 4e-324 5e-324 2.50 1E3 1e23 9007199254740992 9007199254740993 9223372036854775808 99999999999999999999")
	for range 2000 {
		whole := random.Uint64() >> random.IntN(64)
		numbers = append(numbers, fmt.Sprint(whole), fmt.Sprintf("-%d.%d0e%d", whole, random.IntN(100), random.IntN(600)-340))
	}
	for _, number := range numbers {
		written, _ := new(big.Rat).SetString(number)
		canonical, _ := new(big.Rat).SetString(CanonicalNumber(number))
		if want := written.Cmp(canonical) != 0; Rounds(number) != want {
			t.Errorf("Rounds(%s) is not %v", number, want)
		}
	}
}

func TestOnlyADoubleMayBeRoundedForHashing(t *testing.T) {
	for number, want := range map[string]bool{"0.10000000000000001": true, "1e30": true, "0.100000000000000001": false, "4503599627370496.3": false, "9007199254740993": false} {
		if _, err := ParseHashable([]byte(`[{"n":` + number + `}]`)); (err == nil) != want {
			t.Errorf("%s: %v", number, err)
		}
	}
}

func TestWiderCountsValuesAndNotNames(t *testing.T) {
	for text, values := range map[string]int{
		`{"a":[1,"b",{}],"c":{"d":null}}`: 7, `[[],[]]`: 3, `[1,2,oops,3,4]`: 3,
		`[1e-99,5e-324]`: 2 + ExtremeWeight, `1E100`: ExtremeWeight, "0." + strings.Repeat("3", 40): ExtremeWeight,
	} {
		if data := []byte(text); Wider(data, values) || !Wider(data, values-1) {
			t.Errorf("%s does not have %d values", text, values)
		}
	}
}

func TestALargeTreeHasNoSpareRoom(t *testing.T) {
	text := `{"a":[` + strings.Repeat(`{"b":[1,2,3],"c":{},"d":""},`, 999) + `[]],"e":[true]}`
	v := testenv.Must(Parse([]byte(text)))
	list := v.Get("a").Items
	if string(v.Compact()) != text || cap(v.Members) != 2 || cap(list) != 1000 || cap(list[998].Members) != 3 || cap(list[998].Get("b").Items) != 3 {
		t.Errorf("the list has room for %d", cap(list))
	}
}
