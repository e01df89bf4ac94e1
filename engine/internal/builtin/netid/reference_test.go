package netid_test

import (
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin/builtintest"
	"github.com/udevbox/udevbox/engine/internal/builtin/netid"
	"github.com/udevbox/udevbox/engine/netnames"
	"github.com/udevbox/udevbox/initramfs/lab"
	"github.com/udevbox/udevbox/naming"
)

// vendors is vendorSource as net_id is given it.
func vendors(key string, visit func(name, value string)) {
	if strings.HasPrefix(key, "OUI:001B21") || strings.HasPrefix(key, "OUI:000000") {
		visit("ID_OUI_FROM_DATABASE", "A vendor")
	}
}

const vendorSource = "OUI:001B21*\nOUI:000000*\n ID_OUI_FROM_DATABASE=A vendor\n"

func TestSameAsSystemd(t *testing.T) { compareWithSystemd(t, lab.Debian13, "v257", 1, 5) }

func TestSameAsNewestSystemd(t *testing.T) {
	lab.Slow(t)
	for seed := uint64(2); seed <= 5; seed++ {
		t.Run(strconv.FormatUint(seed, 10), func(t *testing.T) { compareWithSystemd(t, lab.Sid, "latest", seed, 2) })
	}
}

// compareWithSystemd tries each interface under every stride-th scheme up to the last, starting at another one each time.
func compareWithSystemd(t *testing.T, suite lab.Suite, last string, seed uint64, stride int) {
	udevadm, compiler := suite.Tool(t, "udevadm", "udev"), suite.Tool(t, "systemd-hwdb", "udev")
	var oddPorts []string
	if suite == lab.Sid { // 257 gives no name at all for such a port.
		oddPorts = []string{"p\x01", "p\xff"}
	}
	lab.Isolate(t, func() {
		g, proc := generate(t, seed, 100, oddPorts...), t.TempDir()
		g.Write("/etc/udev/hwdb.d/vendors.hwdb", vendorSource)
		lab.Run(t, compiler, "update", "--root", g.Roots.Top)
		bind(t, "/proc", proc)
		g.Symlink(proc+"/self", "/proc/self")
		for _, dir := range []string{"/sys", "/proc", "/etc"} {
			bind(t, g.Roots.Top+dir, dir)
		}
		compareTree(t, udevadm, g, naming.Schemes()[:1+slices.Index(naming.Schemes(), last)], stride)
	})
}

func bind(t *testing.T, from, to string) {
	if err := unix.Mount(from, to, "", unix.MS_BIND|unix.MS_REC, ""); err != nil {
		t.Fatalf("mount %s: %v", to, err)
	}
	t.Cleanup(func() { _ = unix.Unmount(to, unix.MNT_DETACH) })
}

func compareTree(t *testing.T, udevadm string, g *generator, schemes []string, stride int) {
	system, seen := builtintest.System(t, g.Machine), map[string]bool{}
	for i, path := range g.interfaces {
		for next := i % stride; next < len(schemes); next += stride {
			name := schemes[next]
			command := exec.Command(udevadm, "test-builtin", "net_id", "/sys"+path)
			command.Env = append(os.Environ(), "NET_NAMING_SCHEME="+name, "SYSTEMD_DEVICE_VERIFY_SYSFS=0", "SYSTEMD_LOG_LEVEL=err")
			want, wantErr := command.Output()
			scheme, _ := naming.Lookup(name)
			got, err := builtintest.Run(system, netid.New(func() naming.Scheme { return scheme }, vendors), g.Event("add", path))
			if diff := cmp.Diff(properties(string(want)), properties(got)); diff != "" || (err == nil) != (wantErr == nil) {
				_, why := scheme.Explain(netnames.Adapt(g.Device(path)))
				t.Errorf("%s under %s: error %v, systemd's %v (-systemd +ours):\n%s%q", path, name, err, wantErr, diff, why)
				break
			}
			for key := range properties(got) {
				seen[key] = true
			}
		}
	}
	if len(seen) != 7 {
		t.Errorf("the tree brought out only %v", seen)
	}
}

func properties(lines string) map[string]string {
	all := map[string]string{}
	for line := range strings.Lines(lines) {
		// An empty property counts as none.
		if key, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), "="); value != "" {
			all[key] = value
		}
	}
	return all
}
