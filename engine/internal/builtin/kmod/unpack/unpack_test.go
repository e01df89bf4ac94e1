//go:build !small

package unpack

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/initramfs/lab"
)

// pack runs a real compressor, such as "xz -9". Given a file, it records the size too.
func pack(t testing.TB, command string, content []byte) []byte {
	t.Helper()
	words := strings.Fields(command)
	pkg := strings.Replace(words[0], "xz", "xz-utils", 1)
	cmd := exec.Command(lab.Tool(t, words[0], pkg), append([]string{"-c"}, words[1:]...)...)
	cmd.Stdin = bytes.NewReader(content)
	if last := &cmd.Args[len(cmd.Args)-1]; *last == "FILE" {
		*last = t.TempDir() + "/content"
		if err := os.WriteFile(*last, content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	packed, err := cmd.Output()
	if err != nil {
		t.Fatalf("%s: %v", command, err)
	}
	return packed
}

// mixture returns runs, noise, skewed bytes and copies, which between them reach every kind of block.
func mixture(seed uint64, size int) []byte {
	random := rand.New(rand.NewPCG(seed, 0))
	var out []byte
	for len(out) < size {
		length := 1 + random.IntN(1<<random.IntN(18))
		alphabet, distance := 1+random.IntN(1<<random.IntN(9)), 1+random.IntN(len(out)+1)
		kind := random.IntN(4)
		for range length {
			switch {
			case kind == 0 && distance <= len(out) && random.IntN(40) > 0:
				out = append(out, out[len(out)-distance])
			case kind == 1:
				out = append(out, byte(random.Uint32()))
			default:
				out = append(out, byte(random.IntN(1+random.IntN(alphabet))))
			}
		}
	}
	return out[:size]
}

func program(t testing.TB) []byte {
	path, _ := os.Executable()
	content, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return content[len(content)/3:][:300_000]
}

func TestRealCompressors(t *testing.T) {
	contents := [][]byte{nil, []byte("a"), make([]byte, 300_000), program(t), mixture(1, 400_000)}
	for seed := range uint64(6) {
		contents = append(contents, mixture(seed, 20<<(2*seed)))
	}
	for _, command := range []string{
		"gzip -1", "gzip -9 FILE",
		"xz --check=crc32 --lzma2=dict=1MiB", "xz -0", "xz -1 --check=none", "xz -1 -T2 --block-size=70000",
		"xz --lzma2=preset=1,lc=0,lp=4,pb=4", "xz --lzma2=preset=1,lc=4,lp=0,pb=0",
		"zstd -3 FILE", "zstd -1 --no-check", "zstd --fast=5", "zstd -19 FILE", "zstd -7 --target-compressed-block-size=1400",
	} {
		for _, content := range contents {
			packed := pack(t, command, content)
			if got, err := Bytes(packed, len(content)); err != nil || !bytes.Equal(got, content) {
				t.Errorf("%s, %d bytes: got %d bytes, %v", command, len(content), len(got), err)
			}
			if _, err := Bytes(packed, len(content)-1); len(content) > 0 && !errors.Is(err, ErrTooLarge) {
				t.Errorf("%s, %d bytes: past the limit: %v", command, len(content), err)
			}
		}
	}
}

func TestJoinedFiles(t *testing.T) {
	for command, between := range map[string]string{"gzip": "", "xz": "\x00\x00\x00\x00", "zstd": "\x53\x2a\x4d\x18\x02\x00\x00\x00ab"} {
		joined := string(pack(t, command, []byte("one one one "))) + between + string(pack(t, command, []byte("two two two")))
		if got, err := Bytes([]byte(joined), 100); string(got) != "one one one two two two" {
			t.Errorf("%s: %q, %v", command, got, err)
		}
	}
}

func TestDamageIsNoticed(t *testing.T) {
	content := program(t)[:1500]
	for _, command := range []string{"gzip", "xz", "zstd -19"} {
		packed := pack(t, command, content)
		for i := range packed {
			if _, err := Bytes(packed[:i], 1<<20); err == nil {
				t.Errorf("%s: cut to %d bytes: no error", command, i)
			}
			damaged := bytes.Clone(packed)
			damaged[i] ^= 1 << (i % 8)
			if got, err := Bytes(damaged, 1<<20); err == nil && !bytes.Equal(got, content) {
				t.Errorf("%s: a flipped bit in byte %d gives other content", command, i)
			}
		}
	}
}

func TestUnsupported(t *testing.T) {
	for _, command := range []string{"xz --x86 --lzma2", "xz --check=sha256"} {
		if _, err := Bytes(pack(t, command, []byte("text")), 100); !errors.Is(err, errUnsupported) {
			t.Errorf("%s: %v", command, err)
		}
	}
}

func FuzzBytes(f *testing.F) {
	for _, command := range []string{"gzip", "xz --check=none", "zstd -19 --no-check"} {
		for _, content := range [][]byte{[]byte("abcabcabcabcabcabc"), program(f)[:2000], mixture(3, 900)} {
			f.Add(pack(f, command, content))
		}
	}
	f.Fuzz(func(t *testing.T, packed []byte) {
		if got, _ := Bytes(packed, 1<<16); len(got) > 1<<16 {
			t.Errorf("%d bytes are past the limit", len(got))
		}
	})
}

// allocated returns how many bytes unpacking a file takes from the heap.
func allocated(t testing.TB, packed []byte) int {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	if _, err := Bytes(packed, 512<<20); err != nil {
		t.Fatal(err)
	}
	runtime.ReadMemStats(&after)
	return int(after.TotalAlloc - before.TotalAlloc)
}

func TestTheOutputIsAllocatedOnce(t *testing.T) {
	content := bytes.Repeat(program(t), 10)
	for _, command := range []string{"gzip -1", "xz -0", "xz -0 --block-size=2000000", "zstd -1", "zstd -1 FILE"} {
		if got := allocated(t, pack(t, command, content)); got > len(content)*13/10 {
			t.Errorf("%s: %d bytes for an output of %d", command, got, len(content))
		}
	}
}

func TestFormat(t *testing.T) {
	for _, format := range []string{"gzip", "xz", "zstd"} {
		if got := Format(pack(t, format, nil)[:HeaderSize]); got != format {
			t.Errorf("%s is taken for %q", format, got)
		}
	}
	if got := Format([]byte("\x7fELF\x02\x01\x01\x00")); got != "" {
		t.Errorf("a plain module is taken for %q", got)
	}
}

// BenchmarkBytes unpacks the kernel's largest module. Its memory counts the packed file too, as a load holds both.
func BenchmarkBytes(b *testing.B) {
	content, err := os.ReadFile(lab.DebianKernel(b).Modules() + "/kernel/drivers/gpu/drm/amd/amdgpu/amdgpu.ko")
	if err != nil {
		b.Fatal(err)
	}
	for format, command := range map[string]string{"gzip": "gzip", "xz": "xz --check=crc32 --lzma2=dict=1MiB", "zstd": "zstd FILE"} {
		b.Run(format, func(b *testing.B) {
			packed, memory := pack(b, command, content), 0
			b.SetBytes(int64(len(content)))
			for b.Loop() {
				memory = len(packed) + allocated(b, packed)
			}
			b.ReportMetric(float64(memory)/float64(len(content)), "memory/size")
		})
	}
}
