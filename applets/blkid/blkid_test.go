package blkid

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/probe"
	"github.com/udevbox/udevbox/initramfs/lab"
)

// enterImages makes a directory of images the current one.
func enterImages(t *testing.T) string {
	path := "PATH=" + os.Getenv("PATH")
	for _, tool := range strings.Fields("mke2fs:e2fsprogs mkfs.fat:dosfstools mkswap:util-linux sfdisk:fdisk genisoimage:genisoimage") {
		name, pkg, _ := strings.Cut(tool, ":")
		path += ":" + filepath.Dir(lab.Tool(t, name, pkg))
	}
	dir := t.TempDir()
	shell := exec.Command("sh", "-ec", `
		truncate -s 8M ext odd fat swap gpt blank clash inner
		mke2fs -q -t ext3 -L root ext
		mke2fs -q -t ext4 -L "$(printf 'a "$(b)\\\303\251\033\n/')" odd
		mkfs.fat -n 'MY DISK' fat
		mkswap -L spill swap
		echo label: gpt | sfdisk -q gpt
		mkswap clash; dd if=fat of=clash count=1 conv=notrunc
		mke2fs -q -t ext2 -L inner -E offset=1048576 inner 4M
		mkdir tree; genisoimage -J -V 'A disc' -o disc tree; truncate -s 1M disc; echo 64, | sfdisk -q --wipe never disc`)
	shell.Dir, shell.Env = dir, []string{path}
	if out, err := shell.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	t.Chdir(dir)
	return dir
}

type outcome struct {
	out, errors string
	exit        int
}

func call(applet func(*cli.Process, []string) int, r roots.Roots, args ...string) outcome {
	var out, messages bytes.Buffer
	exit := applet(&cli.Process{Stdout: &out, Stderr: &messages, Roots: r}, args)
	return outcome{out.String(), messages.String(), exit}
}

func TestImagesAgreeWithUtilLinux(t *testing.T) {
	suite, lines := lab.Debian13, []string{
		"blank", "absent", "tree", "absent ext", "blank ext", "-p ext blank fat", "-p absent", "clash",
		"-s UUID -s TYPE -o value ext", "-s NONE ext", "-s TYPE -o export fat gpt ext", "-d odd", "-p -d -o export odd",
		"-t TYPE=swap ext swap", `-t LABEL="root" ext swap`, "-t LABEL=none ext", "-l -t USAGE= ext", "-l -t TYPE=ext3 swap ext",
		"-t TYPE=vfat -o device fat ext", "-t TYPE=a -t LABEL=b ext", "-l ext", "-p", "-o table ext", "-Z",
		"-p inner", "-p -O 1MiB inner", "-p --offset 1048576 --size 4M inner", "-p -O 1G inner", "-p -O 1x inner", "-p -S 64K swap",
		"-p -n vfat clash", "-p -n novfat,ext4 clash", "-p -u other clash", "-p -u nofilesystem disc", "-p -u noraid ext",
		"-p -u disk ext", "-p -u raid -n ext4 ext", "-p -D ext", "-p -H session_offset=0 disc", "-w /dev/null ext", "-g",
	}
	formats := []string{"full", "value", "device", "export", "udev"}
	if os.Getenv("UDEVBOX_TEST_ALL") == "1" {
		suite, lines = lab.Sid, append(lines, "-o json ext fat gpt disc", "-p -o json swap disc", "-o json blank")
	}
	for _, format := range formats {
		lines = append(lines, "-o "+format+" ext odd fat swap gpt disc", "-p -o "+format+" ext odd fat swap gpt disc")
	}
	reference := suite.Tool(t, "blkid", "util-linux")
	empty := roots.Under(enterImages(t))
	for _, line := range lines {
		args := strings.Fields("-c /dev/null " + line)
		want, err := exec.Command(reference, args...).Output()
		wantExit := 0
		if failure := new(exec.ExitError); errors.As(err, &failure) {
			wantExit = failure.ExitCode()
		} else if err != nil {
			t.Fatal(err)
		}
		if got := call(run, empty, args...); got.out != string(want) || got.exit != wantExit {
			t.Errorf("blkid %s: got %d and\n%s%s\nwant %d and\n%s", line, got.exit, got.out, got.errors, wantExit, want)
		}
	}
}

func TestRefusalsAndClashes(t *testing.T) {
	empty := roots.Under(enterImages(t))
	for line, want := range map[string]outcome{
		"-i ext":           {"", "-i (--info) is not supported", exitUsage},
		"-o list":          {"", `"list" is not supported`, exitUsage},
		"-o exprot":        {"", `did you mean "export"`, exitUsage},
		"--colour":         {"", "--colour", 1},
		"-p -O 9E ext":     {"", "past its end", exitNotFound},
		"-p -O 99E ext":    {"", `--offset: "99E" is not a size`, exitUsage},
		"absent":           {"", "absent: no such file", exitNotFound},
		"/dev/null":        {"", "neither a block device nor an image file", exitNotFound},
		"-p clash":         {"", "both vfat and swap", exitClash},
		"-p -o udev clash": {"ID_FS_AMBIVALENT=filesystem:vfat:FAT12 other:swap:1\n", "", exitClash},
	} {
		if got := call(run, empty, strings.Fields(line)...); got.out != want.out || got.exit != want.exit || !strings.Contains(got.errors, want.errors) {
			t.Errorf("blkid %s: got %+v, want %+v", line, got, want)
		}
	}
}

func TestSearchingAllDevices(t *testing.T) {
	const block = "/devices/virtual/block/"
	dir := enterImages(t)
	m := devicetest.New(t, "")
	for minor, d := range []struct{ path, image, attributes string }{
		{"sda", "gpt", "size=99"}, {"sda/sda2", "ext", "size=99 partition=2"}, {"sda/sda10", "swap", "size=99 partition=10"},
		{"sda/sda3", "fat", "size=2 partition=3"}, {"sdb", "clash", "size=99"}, {"loop0", "fat", "size=0"}, {"dm-0", "ext", "size=99 dm/name=paths"},
	} {
		name := filepath.Base(d.path)
		m.Add(block + d.path + " block MAJOR=8 MINOR=" + strconv.Itoa(minor) + " DEVNAME=" + name + " " + d.attributes)
		m.Symlink(dir+"/"+d.image, "/dev/"+name)
	}
	m.Symlink("../dm-0", "/dev/mapper/paths")
	for _, test := range []struct {
		applet func(*cli.Process, []string) int
		line   string
		want   outcome
	}{
		{run, "-o device", outcome{"/mapper/paths /sda2 /sda10", "sdb: it has the signatures of both", 0}},
		{run, "-o device -t LABEL=root", outcome{"/mapper/paths /sda2", "", 0}},
		{run, "-l -o device -t TYPE=ext3", outcome{"/mapper/paths", "", 0}},
		{run, "-L spill", outcome{"/sda10", "", 0}},
		{run, "-U 1234", outcome{"", "sdb: it has", exitNotFound}},
		{runFindFS, "LABEL=root", outcome{"/mapper/paths", "", 0}},
		{runFindFS, "LABEL='spill'", outcome{"/sda10", "", 0}},
		{runFindFS, "/any/path", outcome{"/any/path", "", 0}},
		{runFindFS, "LABEL=none", outcome{"", "findfs: unable to resolve 'LABEL=none'", 1}},
		{runFindFS, "LABEL=", outcome{"", "unable to resolve", 1}},
		{runFindFS, "", outcome{"", "needs one argument", 2}},
		{runFindFS, "-x", outcome{"", "unknown option -x", 2}},
	} {
		got := call(test.applet, m.Roots, strings.Fields(test.line)...)
		got.out = strings.Join(strings.Fields(strings.ReplaceAll(got.out, m.Roots.Dev, "")), " ")
		if got.out != test.want.out || got.exit != test.want.exit || !strings.Contains(got.errors, test.want.errors) || test.want.errors == "" && got.errors != "" {
			t.Errorf("%s: got %+v, want %+v", test.line, got, test.want)
		}
	}
}

// Whatever a label holds, a shell that evaluates the export format runs nothing, and the udev format gains no line.
func TestLabelsStayText(t *testing.T) {
	t.Chdir(t.TempDir())
	random, script := rand.New(rand.NewPCG(5, 6)), ""
	pieces := []string{";", "&", "|", "`", "$", "\\", "\n", "\x1c", "\xbb", "\"", "'", " ", ">", "<", "ran", ">ran"}
	for range 300 {
		tag := probe.Tag{Name: "LABEL"}
		for range 1 + random.IntN(6) {
			tag.Value += pieces[random.IntN(len(pieces))]
		}
		script += (&printer{style: style{format: "export"}}).formatTag(tag)
		if tag.Name = "SUBSYSTEM"; strings.Count(udevLines(tag), "\n") != 1 {
			t.Errorf("%q became %q", tag.Value, udevLines(tag))
		}
	}
	out, err := exec.Command("sh", "-ec", script).CombinedOutput()
	if made, _ := os.ReadDir("."); err != nil || len(out) > 0 || len(made) > 0 {
		t.Errorf("the shell gave %v and %q, and made %v", err, out, made)
	}
}

func TestSizes(t *testing.T) {
	for s, want := range map[string]uint64{"0": 0, "512": 512, "0x10": 16, "1k": 1024, "2KB": 2000, "3MiB": 3 << 20, "1GB": 1e9, "1T": 1 << 40} {
		if got, err := parseSize(s); got != want || err != nil {
			t.Errorf("%s: got %d and %v", s, got, err)
		}
	}
	for _, s := range []string{"", "K", "-1", "1Q", "1KK", "1 K", "17E"} {
		if got, err := parseSize(s); err == nil {
			t.Errorf("%q: got %d", s, got)
		}
	}
}
