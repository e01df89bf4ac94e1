package tpm2id

import (
	"encoding/binary"
	"os"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/internal/builtin/builtintest"
	"github.com/udevbox/udevbox/engine/internal/builtin/ident/identtest"
)

// Package ident compares the builtin with Debian's on an emulated chip.

func response(values ...uint32) []byte {
	out := binary.BigEndian.AppendUint32([]byte{0x80, 1, 5: byte(19 + 8*len(values)), 14: tpmProperties}, uint32(len(values)))
	for i, value := range values {
		out = binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32(out, firstProperty+uint32(i)), value)
	}
	return out
}

func describe(response []byte) (output string) {
	var p properties
	if err := p.parse(response); err != nil {
		return err.Error()
	}
	p.export(func(key, value string) { output += key + "=" + value + "\n" })
	return output
}

func TestResponses(t *testing.T) {
	word := func(s string) uint32 { return binary.BigEndian.Uint32([]byte(s)) }
	chip := response(word("2.0\x00"), 0, 138, 8, 2018, word("IFX\x00"), word("SLB "), word("9\n7\xff"), word("0  \x00"), 0, 0x1a, 7<<16|85, 1<<31)
	for _, c := range []struct {
		response []byte
		want     string
	}{
		{chip, "ID_TPM2_MANUFACTURER=IFX\nID_TPM2_VENDOR_STRING=SLB_9_7_0\n" +
			"ID_TPM2_MODALIAS=fi2.0:lv0:rv1.38:sy2018:sd8:mfIFX:vsSLB_9_7_0:ty1a:fw7.85.2147483648:\n"},
		{response(), "ID_TPM2_MODALIAS=fi:lv0:rv0.0:sy0:sd0:mf:vs:ty0:fw0.0.0:\n"},
		{chip[:len(chip)-1], "the chip's response is malformed"},
		{[]byte{0x80, 1, 5: 10, 8: 1, 9: 1}, "the chip answers with error 0x101"},
	} {
		if got := describe(c.response); got != c.want {
			t.Errorf("%x: got %q, want %q", c.response, got, c.want)
		}
	}
}

func TestNothingIsWrittenToOtherDevices(t *testing.T) {
	m := devicetest.New(t, "/devices/virtual/block/sda block MAJOR=8 MINOR=0 DEVNAME=sda")
	m.Write("/dev/sda", "data")
	_, err := builtintest.Run(builtintest.System(t, m), Run, m.Event("add", "/devices/virtual/block/sda"), "identify")
	if content, _ := os.ReadFile(m.Roots.Dev + "/sda"); err == nil || string(content) != "data" {
		t.Errorf("got %v, and the disk holds %q", err, content)
	}
}

func givesOnlyProperties(t *testing.T, response []byte) {
	if output := describe(response); !strings.HasPrefix(output, "the chip") {
		identtest.OnlyProperties(t, output, "ID_TPM2_")
	}
}

func TestAnyValuesStayText(t *testing.T) {
	identtest.Cases(t, 200, func(_ string, d identtest.Dice) {
		values := make([]uint32, d.IntN(20))
		for i := range values {
			values[i] = d.Uint32()
		}
		identtest.OnlyProperties(t, describe(response(values...)), "ID_TPM2_")
	})
}

func FuzzResponse(f *testing.F) {
	f.Add(response(1, 2, 3, 4, 5, 6, 7))
	f.Fuzz(givesOnlyProperties)
}
