package udevadm

import (
	"strings"
	"testing"
)

func TestVerifyAndExplainReadMdevConf(t *testing.T) {
	d := newDesk(t)
	d.Write("/etc/mdev.conf", "sd[a-z 0:0 660\nsda 0:6 660\nsda([0-9]) 0:6 640 =part%1\n")
	for _, args := range [][]string{{"verify"}, {"verify", "/etc/mdev.conf"}} {
		if out, exit := d.run(args...); exit != 1 || !strings.Contains(out, "/etc/mdev.conf:1:3: error: bad regular expression") {
			t.Errorf("%s: exit code %d:\n%s", args, exit, out)
		}
	}
	const third = "/etc/mdev.conf:3: sda([0-9]) 0:6 640 =part%1\n    matches: makes /dev/part1 with 0:6 0640\n"
	d.expect("explain /sys"+deskPartition+" mdev.conf:3", 0, third)
	if out, _ := d.run("explain", "/sys"+deskPartition); !strings.HasSuffix(out, "the expression must match all of it\n"+third) {
		t.Errorf("with no file:\n%s", out)
	}
	d.Write("/etc/mdev.conf", "sda 0:6 660\n")
	d.expect("verify --no-summary /etc/mdev.conf", 0, "")
}
