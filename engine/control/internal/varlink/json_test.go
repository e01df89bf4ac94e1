package varlink

import (
	"encoding/json"
	"math/rand/v2"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"
)

// plain returns v as encoding/json would decode it.
func plain(v Value) any {
	list, members := []any{}, map[string]any{}
	for _, item := range v.Items {
		list = append(list, plain(item))
		members[item.Name] = list[len(list)-1]
	}
	return map[Type]any{Null: nil, Bool: v.IsTrue(), Number: json.Number(v.Text), String: v.Text, Array: list, Object: members}[v.Type]
}

var surrogate = regexp.MustCompile(`(?i)\\ud[89a-f]`)

// compare holds the parser to encoding/json, which also takes bad UTF-8, half a surrogate pair and any depth.
func compare(t *testing.T, source string) (accepted bool) {
	t.Helper()
	var want any
	decoder := json.NewDecoder(strings.NewReader(source))
	decoder.UseNumber()
	_ = decoder.Decode(&want)
	_, isObject := want.(map[string]any)
	valid := isObject && json.Valid([]byte(source))
	mayRefuse := !utf8.ValidString(source) || surrogate.MatchString(source) || strings.Count(source, "[")+strings.Count(source, "{") > maxDepth
	got, err := parseObject(source)
	if err == nil && (!valid || !reflect.DeepEqual(plain(got), want)) || err != nil && valid && !mayRefuse {
		t.Errorf("%q: got %v, %v; want %v", source, plain(got), err, want)
	}
	return err == nil
}

const sample = ` {"a":[1,-0.5e+3,0,true,false,null,[],{}], "b" : "\"\\\/\b\f\n\r\t\u00e9\ud83d\ude00é", "":{"c":10E2}} `

func TestDamagedTextsAreJudgedAsByTheStandardLibrary(t *testing.T) {
	if !compare(t, sample) {
		t.Error("the sample was refused")
	}
	random := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		at, from := random.IntN(len(sample)-2), random.IntN(len(sample)-2)
		compare(t, sample[:at]+sample[from:from+random.IntN(3)]+sample[at+random.IntN(3):])
	}
}

func TestMessagesMayComeInAnyPieces(t *testing.T) {
	stream := FormatCall("a.First", `"x":`+QuoteAll([]string{"\x00", strings.Repeat("y", 1000)})) + FormatCall("a.Second", "")
	for _, r := range []Reader{{Source: strings.NewReader(stream)}, {Source: iotest.OneByteReader(strings.NewReader(stream))}} {
		first, _ := r.NextCall()
		second, _ := r.NextCall()
		if _, err := r.NextCall(); err == nil || len(first.Parameters.Member("x").Items) != 2 || second.Method != "a.Second" {
			t.Errorf("got %v, %v and %v", first, second, err)
		}
	}
}

func FuzzParseObject(f *testing.F) {
	f.Add(sample)
	f.Fuzz(func(t *testing.T, source string) { compare(t, source) })
}
