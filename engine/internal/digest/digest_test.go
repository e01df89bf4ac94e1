package digest

import (
	"crypto/hmac"
	"crypto/sha256"
	"math/rand/v2"
	"testing"
)

func TestSHA256AgreesWithTheStandardLibrary(t *testing.T) {
	data := make([]byte, 300)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	for n := range data {
		if got, want := SHA256(data[:n]), sha256.Sum256(data[:n]); got != want {
			t.Fatalf("%d bytes: got %x, want %x", n, got, want)
		}
		mac := hmac.New(sha256.New, data[:n%65])
		mac.Write(data[n:])
		if got, want := HMACSHA256(data[:n%65], data[n:]), mac.Sum(nil); !hmac.Equal(got[:], want) {
			t.Fatalf("a key of %d bytes: got %x, want %x", n%65, got, want)
		}
	}
}

func TestXXH64(t *testing.T) {
	for message, want := range map[string]uint64{
		"": 0xef46db3751d8e999, "a": 0xd24ec4f1a98c6e5b, "abc": 0x44bc2cf5ad770999,
		"Nobody inspects the spammish repetition": 0xfbcea83c8a378bf1,
	} {
		if got := XXH64([]byte(message)); got != want {
			t.Errorf("%q: got %x, want %x", message, got, want)
		}
	}
}
