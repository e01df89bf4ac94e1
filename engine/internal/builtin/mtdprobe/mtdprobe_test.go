package mtdprobe

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin/ident"
)

func TestSignature(t *testing.T) {
	for _, test := range []struct {
		kind uint8
		page uint32
		at   int
		want bool
	}{
		{unix.MTD_NANDFLASH, 512, 0, true},
		{unix.MTD_NANDFLASH, 256, 256, true},
		{unix.MTD_NANDFLASH, 512, 512, false},
		{unix.MTD_NANDFLASH, 2048, 0, false},
		{unix.MTD_NORFLASH, 512, 0, false},
	} {
		flash, path := make([]byte, 4096), t.TempDir()+"/mtd0"
		copy(flash[test.at:], []byte{1, 3, 0xd9, 1, 0xff, 0x18, 2, 0xdf, 1, 0x20})
		if err := os.WriteFile(path, flash, 0o644); err != nil {
			t.Fatal(err)
		}
		node, err := ident.OpenNode(path)
		if err != nil {
			t.Fatal(err)
		}
		info := unix.MtdInfo{Type: test.kind, Size: 2 << 20, Erasesize: 4096, Writesize: test.page}
		if got := isSmartMedia(node, &info); got != test.want {
			t.Errorf("%+v: got %v", test, got)
		}
		node.Close()
	}
}
