package netsetup

import (
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/udevbox/udevbox/initramfs/lab"
)

// guestScript lets each manager set up the same cards from fresh drivers, and then has ours rename them.
const guestScript = `
files=/run/systemd/network; mkdir -p $files /run/udev/rules.d; cp /settings/* $files
plug() { load e1000e e1000 virtio_pci virtio_net; await test -e /sys/bus/pci/devices/0000:00:08.0/virtio0/net; udevadm settle; }
names() { udevadm settle; for i in /sys/class/net/*; do
	echo "$(cat $i/address) ${i##*/} $(udevadm info -q property $i | grep -E '^ID_(NET_DRIVER|NET_NAME|RENAMING)=' | sort | xargs)"
done; ls /run/udev | grep -x renames; }
round() {
	section $1-log; $2 --daemon; plug
	section $1
	for name in first second enp0s8; do
		/opt/ip -d link show $name | sed 's/^[0-9]*: //'
		for option in -k -g -c -a -l --show-eee; do ethtool $option $name; done; ethtool $name
	done
	$3 control --exit; rmmod e1000e e1000 virtio_net; rm -rf /run/udev/data
}
ln -s udevadm /ref/systemd-udevd
udevadm() { /ref/udevadm "$@"; }
round systemd /ref/systemd-udevd /ref/udevadm
unset -f udevadm
round ours udevd udevadm

section log
rm $files/*
claim() { printf '[Match]\nPermanentMACAddress=52:54:00:00:00:0%s\n[Link]\nName=%s\n' $1 $2 >$files/10-$1.link; }
claim 1 eth1; claim 2 eth0; claim 3 eth2
plug; udevd --daemon; udevadm trigger --action=add --subsystem-match=net
section swap; names

section log
rm $files/*
rule() { echo "ACTION==\"add\", SUBSYSTEM==\"net\", ATTR{address}==\"52:54:00:00:00:0$1\", NAME=\"$2\""; }
{ rule 1 eth2; rule 2 eth1; rule 3 eth0; } >/run/udev/rules.d/70-ring.rules
udevadm control --reload; udevadm trigger --action=add --subsystem-match=net
section ring; names

section log
rule 1 eth0 >/run/udev/rules.d/70-ring.rules
udevadm control --reload; udevadm trigger --action=add --subsystem-match=net
section waiting; names
rmmod virtio_net
section freed; names

section log
printf '[Match]\nDriver=e1000\n[Link]\nReceivePacketSteeringCPUMask=all\n' >$files/10-rps.link
rule 2 lan0 >/run/udev/rules.d/70-ring.rules
ip link set eth1 up
udevadm control --reload; udevadm trigger --action=add --subsystem-match=net
section up; names; echo rps $(cat /sys/class/net/eth1/queues/rx-0/rps_cpus)
/opt/ip link show lan0 | grep -o 'altname lan0'

section log
printf '[Match]\nDriver=virtio_net\n[Link]\nIRQAffinityPolicy=spread\n' >$files/10-irq.link
udevadm control --reload; load virtio_net; udevadm settle
section interrupts
echo $(for irq in $(ls /sys/bus/pci/devices/0000:00:08.0/msi_irqs | sort -n); do cat /proc/irq/$irq/smp_affinity_list; done)
`

func TestRealDrivers(t *testing.T) {
	out := lab.Boot(t, lab.Guest{
		Manager: lab.DropIn, Udev: lab.Debian13, Script: guestScript, Cmdline: "net.naming-scheme=v255",
		Modules:  []string{"e1000e", "e1000", "virtio_pci", "virtio_net"},
		Hardware: slices.Concat([]string{"-smp", "2"}, lab.Card(1, "e1000e,addr=6"), lab.Card(2, "e1000,addr=7"), lab.Card(3, "virtio-net-pci,addr=8")),
		Programs: map[string]string{"/opt/ip": lab.Tool(t, "ip", "iproute2"), "/usr/bin/ethtool": lab.Tool(t, "ethtool", "ethtool")},
		Files: map[string]string{
			"/settings/10-first.link": "[Match]\nPermanentMACAddress=52:54:00:00:00:01\n[Link]\nName=first\nAlternativeNamesPolicy=path mac\n" +
				"MACAddress=02:00:00:00:00:aa\nAlias=one\nMTUBytes=4K\nAdvertise=100baset-full 10baset-half\nMDI=crossover\n" +
				"RxBufferSize=512\nTxBufferSize=max\nRxCoalesceSec=200us\nAutoNegotiationFlowControl=no\nRxFlowControl=no\nTxFlowControl=yes\n" +
				"TCPSegmentationOffload=no\nGenericReceiveOffload=no\nReceiveChecksumOffload=no\nWakeOnLan=magic\n",
			"/settings/10-second.link": "[Match]\nDriver=e1000\nPath=pci-*\n[Link]\nName=second\nBitsPerSecond=100M\nDuplex=half\n" +
				"WakeOnLan=unicast magic\nTransmitChecksumOffload=no\nReceiveVLANCTAGHardwareAcceleration=no\nRxBufferSize=99999\n",
			"/settings/10-third.link": "[Match]\nDriver=virtio_net\n[Link]\nNamePolicy=path\nBitsPerSecond=25G\nDuplex=full\n" +
				"CombinedChannels=max\nTransmitQueueLength=5\nGenericSegmentOffloadMaxSegments=7\n",
		},
	})
	if diff := cmp.Diff(out.Lines("systemd"), out.Lines("ours")); diff != "" {
		t.Errorf("settings differ (-systemd +ours):\n%s", diff)
	}
	(&bench{t: t}).expect(out["ours"], "02:00:00:00:00:aa", "alias one", "mtu 4096", "altname enx525400000001", "RX: 512", "rx-usecs: 200",
		"Advertised link modes: 10baseT/Half 100baseT/Full", "Autonegotiate: off", "Speed: 25000Mb/s", "qlen 5")
	card := func(number, name string) string {
		driver := map[string]string{"1": "e1000e", "2": "e1000", "3": "virtio_net"}[number]
		return "52:54:00:00:00:0" + number + " " + name + " ID_NET_DRIVER=" + driver + " ID_NET_NAME=" + name
	}
	out.Expect(t, "swap", card("1", "eth1"), card("2", "eth0"), card("3", "eth2"))
	out.Expect(t, "ring", card("1", "eth2"), card("2", "eth1"), card("3", "eth0"))
	out.Expect(t, "waiting", card("1", "eth2"), card("3", "eth0"), "renames")
	out.Expect(t, "freed", card("1", "eth0"))
	if kernel := lab.DebianKernel(t).Release; strings.HasPrefix(kernel, "6.1.") { // Later ones rename it.
		out.Expect(t, "up", card("2", "eth1"), "altname lan0")
		if strings.Contains(out["up"], "rps 0\n") || !strings.Contains(out["up"], "rps ") {
			t.Errorf("packet steering was not set:\n%s", out["up"])
		}
	}
	out.Expect(t, "interrupts", "0 1 0")
	for _, section := range []string{"swap", "ring", "freed", "up"} {
		if slices.Contains(out.Lines(section), "renames") {
			t.Errorf("a rename still waits after %s", section)
		}
	}
	if t.Failed() {
		t.Log(out["systemd-log"], out["ours-log"], out["log"], out["ours"], out["console"])
	}
}
