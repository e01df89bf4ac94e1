package rename

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/initramfs/lab"
)

// router is a private network namespace with the real daemon, on its built-in rules.
// Its card N has the index firstIndex+N and an address that ends in N.
type router struct {
	t                    *testing.T
	udevbox, ip, ethtool string
}

const daemonLog = "/run/daemon.log"

func onRouter(t *testing.T, body func(*router), options ...string) {
	r := &router{t, lab.Binary(t), lab.Tool(t, "ip", "iproute2"), lab.Tool(t, "ethtool", "ethtool")}
	lab.Isolate(t, func() {
		// The host's own rules must not run.
		host := roots.Host()
		for _, dir := range slices.Concat(host.Search("udev"), host.Search("systemd/network")) {
			if err := unix.Mount("none", dir, "tmpfs", 0, ""); err != unix.ENOENT {
				r.check(err)
			}
		}
		r.write("/run/udev/rules.d/10-seen.rules", `SUBSYSTEM=="net", ENV{SEEN_ADDRESS}="$attr{address}"`+"\n")
		log, err := os.Create(daemonLog)
		r.check(err)
		ready, readyEnd, err := os.Pipe()
		r.check(err)
		daemon := exec.Command(r.udevbox, append([]string{"udevd", "--ready-fd=3"}, options...)...)
		daemon.Stderr, daemon.ExtraFiles = log, []*os.File{readyEnd}
		r.check(daemon.Start())
		r.check(readyEnd.Close())
		defer func() {
			if t.Failed() {
				t.Log("the daemon said:\n" + r.log())
			}
		}()
		_, err = ready.Read(make([]byte, 1))
		r.check(err)
		body(r)
	})
}

func (r *router) check(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *router) log() string {
	content, err := os.ReadFile(daemonLog)
	r.check(err)
	return string(content)
}

func (r *router) udevadm(words string) string {
	return lab.Run(r.t, r.udevbox, strings.Fields("udevadm "+words)...)
}

func (r *router) link(format string, args ...any) string {
	return lab.Run(r.t, r.ip, strings.Fields("-d link "+fmt.Sprintf(format, args...))...)
}

func (r *router) write(path, content string) {
	r.check(os.MkdirAll(filepath.Dir(path), 0o755))
	r.check(os.WriteFile(path, []byte(content), 0o644))
}

func address(card int) string { return fmt.Sprintf("02:00:00:00:00:%02x", card) }

func (r *router) linkFile(card int, settings string) {
	r.write(fmt.Sprintf("/run/systemd/network/10-%d.link", card), "[Match]\nMACAddress="+address(card)+"\n[Link]\n"+settings+"\n")
}

// claimers are the two ways to ask for a card's name.
func claimers() map[string]func(r *router, card int, name string) {
	return map[string]func(*router, int, string){
		"link files": func(r *router, card int, name string) { r.linkFile(card, "Name="+name) },
		"rules": func(r *router, card int, name string) {
			r.write(fmt.Sprintf("/run/udev/rules.d/70-%d.rules", card),
				fmt.Sprintf("ACTION==\"add\", SUBSYSTEM==\"net\", ATTR{address}==%q, NAME=%q\n", address(card), name))
		},
	}
}

// plug makes card N as ethN. The events wait until all are there, as at boot, and come in the order given.
func (r *router) plug(cards ...int) {
	r.udevadm("control --reload --stop-exec-queue")
	for _, card := range cards {
		r.link("add eth%d index %d address %s type veth peer name peer%[1]d index %[4]d", card, firstIndex+card, address(card), 2*firstIndex+card)
	}
	r.udevadm("control --start-exec-queue")
	r.udevadm("settle")
}

// expect checks the names of cards 0, 1 and so on, and that their records are complete and their own.
func (r *router) expect(names ...string) {
	r.t.Helper()
	for card, name := range names {
		properties := r.udevadm("info --query=property /sys/class/net/" + name)
		r.contains(properties, fmt.Sprint("IFINDEX=", firstIndex+card, "\n"), "SEEN_ADDRESS="+address(card), "ID_NET_DRIVER=veth", "ID_NET_LINK_FILE=")
		if strings.Contains(properties, "ID_RENAMING") {
			r.t.Errorf("%s is still being renamed:\n%s", name, properties)
		}
	}
	if all := r.link("show"); strings.Contains(all, "swap_") {
		r.t.Errorf("a temporary name is left:\n%s", all)
	}
}

func (r *router) contains(text string, parts ...string) {
	r.t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			r.t.Errorf("%q is not in:\n%s", part, text)
		}
	}
}

func (r *router) expectWaiting(want bool) {
	r.t.Helper()
	if _, err := os.Stat("/run/udev/renames"); (err == nil) != want {
		r.t.Errorf("a rename waits: %t, want %t", err == nil, want)
	}
}

func TestDaemonTradesNames(t *testing.T) {
	orders := [][]int{{0, 1}, {1, 0}, {0, 1, 2}, {0, 2, 1}, {1, 0, 2}, {1, 2, 0}, {2, 0, 1}, {2, 1, 0}}
	for way, claim := range claimers() {
		for _, workers := range []string{"1", "8"} {
			t.Run(way+" with "+workers, func(t *testing.T) {
				t.Parallel()
				onRouter(t, func(r *router) {
					for _, order := range orders {
						var names []string
						for card := range order {
							names = append(names, fmt.Sprint("eth", (card+1)%len(order)))
							claim(r, card, names[card])
						}
						r.plug(order...)
						r.expect(names...)
						if r.expectWaiting(false); t.Failed() {
							t.Fatal("the order was", order)
						}
						for _, name := range names {
							r.link("delete %s", name)
						}
						r.udevadm("settle")
					}
				}, "--children-max="+workers)
			})
		}
	}
}

func TestDaemonRenamesOnceTheNameIsFree(t *testing.T) {
	for way, claim := range claimers() {
		t.Run(way, func(t *testing.T) {
			t.Parallel()
			onRouter(t, func(r *router) {
				claim(r, 0, "eth2")
				claim(r, 1, "eth3")
				r.plug(0, 1, 2, 3)
				r.expect("eth0", "eth1", "eth2", "eth3")
				r.contains(r.log(), "eth0: cannot be renamed to eth2 yet", "eth1: cannot be renamed to eth3 yet")

				r.link("set eth2 name spare")
				r.udevadm("settle")
				r.expect("eth2", "eth1", "spare", "eth3")
				r.expectWaiting(true)

				r.link("delete eth3")
				r.udevadm("settle")
				r.expect("eth2", "eth3", "spare")
				r.expectWaiting(false)
			})
		})
	}
}

func TestDaemonKeepsALongNameAsAnAlternative(t *testing.T) {
	const long = "uplink-to-the-second-floor"
	onRouter(t, func(r *router) {
		claimers()["link files"](r, 0, long+"0")
		claimers()["rules"](r, 1, long+"1")
		r.linkFile(2, "NamePolicy=database path")
		r.write("/run/udev/rules.d/79-offers.rules",
			`KERNEL=="eth2", ENV{ID_NET_NAME_FROM_DATABASE}="`+long+`2", ENV{ID_NET_NAME_PATH}="enp2s0"`+"\n")
		r.plug(0, 1, 2)
		names := []string{"eth0", "eth1", "enp2s0"}
		r.expect(names...)
		for card, name := range names {
			r.contains(r.link("show %s", name), fmt.Sprint("altname ", long, card))
			r.contains(strings.ReplaceAll(r.log(), `"`, ""), fmt.Sprint(long, card, " is longer than 15 characters"))
		}
	})
}

func TestDaemonAppliesLinkSettings(t *testing.T) {
	onRouter(t, func(r *router) {
		r.linkFile(0, "Name=wan0\nAlternativeName=uplink\nAlias=to the modem\nMTUBytes=2K\nTransmitQueueLength=77\n"+
			"RxBufferSize=9\nTransmitChecksumOffload=no\nGenericReceiveOffload=yes\nProperty=ZONE=outside")
		r.linkFile(1, "MACAddress=02:00:00:00:00:99")
		r.plug(0, 1)
		r.expect("wan0")
		r.contains(r.link("show wan0"), "altname uplink", "alias to the modem", "mtu 2048 ", "qlen 77\n")
		r.contains(lab.Run(t, r.ethtool, "-k", "wan0"), "tx-checksumming: off", "generic-receive-offload: on")
		r.contains(r.udevadm("info --query=property /sys/class/net/wan0"), "ZONE=outside\n")
		r.contains(r.link("show eth1"), "link/ether 02:00:00:00:00:99 ")
		r.contains(r.log(), "10-0.link: cannot apply RxBufferSize=")
	})
}

func TestDaemonKeepsTheOldNameWhenAsked(t *testing.T) {
	onRouter(t, func(r *router) {
		r.linkFile(0, "Name=wan0\nAlternativeName=eth0 wan0")
		r.linkFile(1, "Name=wan1\nAlternativeName=wan1 lan1")
		claimers()["rules"](r, 1, "lan1")
		r.plug(0, 1)
		r.expect("wan0", "lan1")
		r.contains(r.link("show wan0"), "altname eth0")
		r.contains(r.link("show lan1"), "altname wan1")
		if strings.Contains(r.log(), "cannot") {
			t.Error("something was refused")
		}
	})
}

func TestDaemonGivesAWaitingInterfaceItsOwnUnit(t *testing.T) {
	onRouter(t, func(r *router) {
		r.write("/run/udev/rules.d/99-units.rules", `KERNEL=="eth1", NAME="eth0"
			SUBSYSTEM=="net", ENV{SYSTEMD_ALIAS}+="/sys/subsystem/net/devices/$name"
			KERNEL=="eth1", RUN+="/bin/sh -c 'echo $$ACTION $$SYSTEMD_ALIAS >>/run/units'"`+"\n")
		r.plug(0, 1)
		r.contains(r.udevadm("info /sys/class/net/eth1"), "SYSTEMD_ALIAS=/sys/subsystem/net/devices/eth1\n")
		r.link("delete eth1")
		r.udevadm("settle")
		const unit = " /sys/subsystem/net/devices/eth1\n"
		if seen, _ := os.ReadFile("/run/units"); !strings.HasPrefix(string(seen), "add"+unit+"remove /") || strings.Contains(string(seen), "eth0") {
			t.Errorf("the events had:\n%s", seen)
		}
	})
}

func TestDaemonDoesNotRenameLateWhatIsInUse(t *testing.T) {
	onRouter(t, func(r *router) {
		claimers()["rules"](r, 0, "lan")
		claimers()["rules"](r, 1, "lan")
		r.plug(0)
		r.plug(1)
		r.link("set eth1 up")
		r.link("add twin address %s type veth", address(0))
		r.udevadm("settle")
		r.link("delete lan")
		r.udevadm("settle")
		r.contains(r.link("show"), " eth1@", " twin@")
		r.contains(r.log(), "twin: cannot rename the interface to lan: that name is for another interface with the same address",
			"eth1: cannot be renamed to lan: the name has become free, but the interface is up")
		r.expectWaiting(false)
	})
}
