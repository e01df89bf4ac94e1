package mdev

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/udevbox/udevbox/initramfs/lab"
)

const board = `/devices/mem/zero mem MAJOR=61 MINOR=1 DEVNAME=zero
	/devices/mem/urandom mem MAJOR=61 MINOR=2 DEVNAME=urandom
	/devices/tty/tty tty MAJOR=61 MINOR=3 DEVNAME=tty
	/devices/tty/tty1 tty MAJOR=61 MINOR=4 DEVNAME=tty1
	/devices/tty/tty12 tty MAJOR=61 MINOR=5 DEVNAME=tty12
	/devices/tty/ttyS0 tty MAJOR=61 MINOR=6 DEVNAME=ttyS0
	/devices/input/event0 input MAJOR=61 MINOR=7 DEVNAME=input/event0
	/devices/old/nameless misc MAJOR=61 MINOR=8
	/devices/card bus/pci MODALIAS=pci:v1
	/devices/card/net/eth0 net INTERFACE=eth0 IFINDEX=2
	/devices/card/block/sda block MAJOR=60 MINOR=0 DEVNAME=sda DEVTYPE=disk
	/devices/card/block/sda/sda1 block MAJOR=60 MINOR=1 DEVNAME=sda1 DEVTYPE=partition`

// withBusybox makes m a root in which busybox can run, and turns our extra links off.
func (m machine) withBusybox() machine {
	m.install(lab.Busybox(m.t), "/bin/busybox", "sh", "stat", "ln", "mv")
	m.Write("/etc/udev/udev.conf", "udev_defaults=no\n")
	return m
}

func (m machine) busybox(line string) error {
	return m.inside("/bin/busybox mdev " + line).Run()
}

// play starts with an empty /dev, and returns what is there and which commands have run after each call.
func (m machine) play(calls []string, program func(line string)) (history []string) {
	must(m.t, os.RemoveAll(m.Roots.Dev))
	must(m.t, os.Mkdir(m.Roots.Dev, 0o755))
	for _, line := range calls {
		m.Write("/tmp/calls", "")
		program(line)
		history = append(append(append(history, "after "+line), m.listing()...), m.read("/tmp/calls"))
	}
	return history
}

func TestSameAsBusybox(t *testing.T) {
	var calls []string
	for _, action := range []string{"add", "change", "remove"} {
		for _, device := range []string{
			"DEVPATH=/devices/card SUBSYSTEM=pci MODALIAS=pci:v1",
			"DEVPATH=/devices/card/net/eth0 SUBSYSTEM=net INTERFACE=eth0 IFINDEX=2",
			"DEVPATH=/devices/card/block/sda SUBSYSTEM=block DEVNAME=sda DEVTYPE=disk MAJOR=60 MINOR=0",
			"DEVPATH=/devices/card/block/sda/sda1",
			"DEVPATH=/devices/tty/tty12 SUBSYSTEM=tty EMPTY=",
			"DEVPATH=/devices/input/event0 input",
			"DEVPATH=/devices/old/nameless SUBSYSTEM=misc",
		} {
			calls = append(calls, "ACTION="+action+" "+device)
		}
	}
	calls = append(calls, "-s", "-s", "ACTION=remove DEVPATH=/devices/a/zero FIRMWARE=x")
	whole, err := os.ReadFile("testdata/board.conf")
	must(t, err)
	const note = `echo "$ACTION $MDEV" >>../tmp/calls`
	m := newMachine(t, board, "").withBusybox()
	for name, conf := range map[string]string{
		"board": string(whole),
		"empty": "",
		"owners and modes": "zero ann 4755\nurandom 1000 u=rwx,go-w\ntty 77 o+r\ntty1 ann:5 =r,g=u+w\ntty12 0:00 +X,a+x,+t,ug+s\n" +
			"sda nobody:0 600\nsda 0:nothing 600\nsda1 root: 600\nttyS0 :0 600\n",
		"comments and joints": "  # one \\\nzero 0:0 111\nurandom 0:0 222 # two\ntty#0:0 333\ntty1 0:0 444 #five\ntty12 0:0 555 =x # six\n" +
			"sda\\\n1 0:0 666 @echo '#' seven >>../tmp/calls  \nsda 0:0\nsda 0:0 777 =a b\n\\",
		"names": "-tty(S)?([0-9]+) 0:0 600 =t/%0-%1-%2-%3%%x%\n-@61,4-5junk 0:0 640 >n/a%1\n-tty([0-9]*) 0:0 644 =end/%1\n" +
			"$DEVTYPE=(d)isk 1:1 600 >%1/ *" + note + "\ninput/.* 0:0 600 >flat\nsda1 0:0 600 =./a//c/\n.*0 0:0 600 =one/two/ *" + note,
		"no node":    "-tty.* 0:0 600 !ignored *" + note + "\n-tty1.* 0:0 600 =later/ $" + note + "\n@60,0 0:0 600 !\nzero 0:0 600 = @" + note,
		"conditions": "-SUBSYSTEM=oc;ACTION=^(add|remove)$;.*a 1:1 600 *" + note + "\n-EMPTY=;.* 2:2 600 *" + note + "\n-$EMPTY= 3:3 600 *" + note + "\nPATH=bin;@61,0-6 4:4 600",
		"one name":   "tty.* 1:1 600 =shared\nsda.* 2:2 640 >shared\nzero 0:0 600 @[ -L $MDEV ] || { mv $MDEV moved; ln -s moved $MDEV; }",
	} {
		m.Write("/etc/mdev.conf", conf)
		want := m.play(calls, func(line string) { must(t, m.busybox(line)) })
		if diff := cmp.Diff(want, m.play(calls, func(line string) { m.mdev(line) })); diff != "" {
			t.Errorf("%s (-busybox +ours):\n%s", name, diff)
		}
	}
}

// Busybox gives up at a bad expression, where we drop the line. Otherwise the same devices must match.
func TestRandomExpressionsMatchAsInBusybox(t *testing.T) {
	devices := ""
	for i, name := range strings.Fields(`a b d aa ab ba abb a1 1 a-b a.b a] \\ a) a{ é`) {
		devices += fmt.Sprintf("/devices/d%d misc MAJOR=61 MINOR=%[1]d DEVNAME=%s\n", i, name)
	}
	m := newMachine(t, devices, "").withBusybox()
	parts := strings.Fields(`a a b 1 . . .* * + ? | ( ) (a|b) (a|) [ab] [^a] []a] [a-] [\] [[:digit:]] [[:alpha:]-] [[.a.]-b] [b-a] [ ] {2} {,1} {1,} { } ^ $ \. \d \w \) - é`)
	random, matched := rand.New(rand.NewPCG(1, 2)), 0
	for range 200 {
		expression := "()"
		for range 1 + random.IntN(4) {
			expression += parts[random.IntN(len(parts))]
		}
		m.Write("/etc/mdev.conf", expression+" 1:1 600\n")
		var refused error
		var printed string
		want := m.play([]string{"-s"}, func(line string) { refused = m.busybox(line) })
		got := m.play([]string{"-s"}, func(line string) { printed = m.mdev(line) })
		if (refused != nil) != strings.Contains(printed, "bad regular expression") {
			t.Errorf("%s: busybox ended with %v, and we printed %q", expression, refused, printed)
		} else if diff := cmp.Diff(want, got); refused == nil && diff != "" {
			t.Errorf("%s (-busybox +ours):\n%s", expression, diff)
		} else if strings.Contains(fmt.Sprint(got), "20600") {
			matched++
		}
	}
	if matched < 30 {
		t.Errorf("only %d expressions matched anything", matched)
	}
}
