package udevadm

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/udevbox/udevbox/initramfs/lab"
)

const localRules = "/etc/udev/rules.d/99-local.rules"

func TestVerifyNamesEachMistake(t *testing.T) {
	d := newDesk(t)
	d.Write("/etc/group", "disk:x:6:\n")
	for _, c := range []struct{ rule, headline, remedy string }{
		{`KERNEL==“sda”, MODE="0660"`, `1:9: error: typographic quote “ in place of a plain one`, `type it again as "`},
		{"KERNEL==\"sda\",\u00a0MODE=\"0660\"", `1:15: error: no-break or invisible space '\u00a0'`, "type it again as a plain space"},
		{`KERNEL=="sda", MODE="0660" # mine`, "1:28: error: a comment cannot follow a rule", "move the comment to a line of its own"},
		{`KERNEL=="sda", SYMLIMK+="x"`, "1:16: error: unknown key SYMLIMK", "did you mean SYMLINK?"},
		{`ATTRS{idVendor}="0403", MODE="0660"`, "1:16: error: ATTRS cannot be assigned with =", "use == to compare it"},
		{`KERNEL="sda", MODE="0660"`, "1:7: warning: KERNEL cannot be assigned, so = compares", "use =="},
		{`ATTR{idVendor}="0403", MODE="0660"`, "1:1: warning: = writes to the attribute idVendor, which is read-only", `write ATTR{idVendor}=="0403"`},
		{`ENV{ID_SERIAL}="A1", SYMLINK+="x"`, "1:1: warning: = sets the property ID_SERIAL", `write ENV{ID_SERIAL}=="A1"`},
		{`ATTRS{idVendor}=="1A86", MODE="0660"`, `1:1: warning: "1A86" never matches: a USB ID is four digits in lower case`, `write ATTRS{idVendor}=="1a86"`},
		{`ATTR{idProduct}=="6001|0x6010", MODE="0660"`, `1:1: warning: "0x6010" never matches: a USB ID`, `write ATTR{idProduct}=="6001|6010"`},
		{`ENV{ID_VENDOR_ID}=="403", MODE="0660"`, `1:1: warning: "403" never matches: a USB ID`, `write ENV{ID_VENDOR_ID}=="0403"`},
		{`ENV{ID_BUS}=="usb", ENV{ID_MODEL_ID}=="0x6001", MODE="0660"`, `1:21: warning: "0x6001" never matches: a USB ID`, `=="6001"`},
		{`ATTR{vendor}=="0x10DE", TAG+="gpu"`, `1:1: warning: "0x10DE" never matches: a PCI ID is in lower case`, `write ATTR{vendor}=="0x10de"`},
		{`SUBSYSTEM=="pci", ATTR{device}=="1c82", TAG+="gpu"`, `1:19: warning: "1c82" never matches: a PCI ID`, `=="0x1c82"`},
		{`ENV{PCI_ID}=="10de:1c82", TAG+="gpu"`, `1:1: warning: "10de:1c82" never matches`, `=="10DE:1C82"`},
		{`KERNELS=="0000:00:1F.6", NAME="lan"`, `1:1: warning: "0000:00:1F.6" never matches: a PCI address`, `=="0000:00:1f.6"`},
		{`ATTR{address}=="AA-BB-CC-00-11-22", NAME="lan"`, "never matches: a MAC address is in lower case, with colons", `=="aa:bb:cc:00:11:22"`},
		{`KERNEL=="/dev/sda", MODE="0660"`, `1:1: warning: "/dev/sda" never matches`, `write KERNEL=="sda"`},
		{`ACTION=="added", MODE="0660"`, `1:1: warning: "added" never matches: it is no action`, "choose from add, change"},
		{`RUN+="/bin/echo 1 > /tmp/x"`, `1:1: warning: RUN starts no shell, so ">" is passed`, `write RUN+="/bin/sh -c '/bin/echo 1 > /tmp/x'"`},
		{`RUN+="/bin/echo | logger"`, `RUN starts no shell, so "|"`, "/bin/sh -c"},
		{`RUN+="/bin/sh -c 'true' && reboot"`, `RUN starts no shell, so "&&"`, "/bin/sh -c"},
		{`KERNEL=="a", KERNEL=="b|c", MODE="0660"`, `1:14: warning: the rule never fires, as KERNEL=="a" and KERNEL=="b|c" cannot both hold`, `"a|b"`},
		{`ENV{A}=="?*", ENV{A}!="?*", MODE="0660"`, "1:15: warning: the rule never fires", `"a|b"`},
		{`KERNEL=="a", KERNEL=="a", MODE="0660"`, `1:14: warning: KERNEL=="a" is in the rule twice`, "remove one"},
		{`KERNEL=="a*", KERNEL=="bc*|d?", MODE="0660"`, "1:15: warning: the rule never fires", `"a|b"`},
		{`KERNEL!="", KERNEL=="?*", MODE="0660"`, `1:13: warning: KERNEL=="?*" is in the rule twice, once as KERNEL!=""`, "remove one"},
		{`KERNEL=="|a|b", KERNEL=="b|a|", MODE="0660"`, `1:17: warning: KERNEL=="b|a|" is in the rule twice`, "remove one"},
		{`MODE="0666"`, `1:1: warning: the rule tests nothing, so MODE="0666" applies to every device`, "add a test"},
		{`KERNEL=="a", MODE="0660",`, "1:25: note: a comma after the last key", "remove it"},
		{`KERNEL=="a”, MODE="0660"`, "1:11: error: typographic quote ” in place of a plain one", "type it again"},
		{`KERNEL=="a”, SUBSYSTEM==“b", MODE="0660"`, "1:1: warning: typographic quote ” in the value of KERNEL is plain text", "type it again"},
		{`KERNEL=="a", RUN+="/bin/sh -c ‘date >/x’"`, "1:14: warning: typographic quote ‘ in the value of RUN", "type it again"},
		{`KERNEL=="ttyUSB[0-9]+", MODE="0660"`, `1:1: warning: "ttyUSB[0-9]+" is a shell pattern, not a regular expression, so + has no`, `write KERNEL=="ttyUSB[0-9]*"`},
		{`KERNEL=="^tty(S|USB)\d$", MODE="0660"`, "not a regular expression, so ^ has no", `write KERNEL=="ttyS[0-9]|ttyUSB[0-9]"`},
		{`KERNEL=="sd.*", MODE="0660"`, "not a regular expression, so .* has no", `write KERNEL=="sd*"`},
		{`ENV{A}=="x[a-f]{2}", MODE="0660"`, "not a regular expression, so {N} has no", `write ENV{A}=="x[a-f][a-f]"`},
		{`ATTRS{idvendor}=="0403", MODE="0660"`, "1:1: warning: there is no attribute idvendor: the kernel writes idVendor", `write ATTRS{idVendor}=="0403"`},
		{`KERNEL=="a", TAG:="uaccess"`, "1:17: warning: TAG with := blocks every later tag here", "use +="},
		{`RESULT=="a", PROGRAM="/bin/true"`, "1:1: warning: RESULT stands before PROGRAM, but is tested after it", "put it after PROGRAM"},
		{`KERNEL=="a", OWNER="12345"`, "1:14: warning: no user has the ID 12345", "add the user"},
		{`KERNEL=="a", GROUP="12345"`, "1:14: warning: no group has the ID 12345", "add the group"},
		{`KERNEL=="a", ENV{MODALIAS}=""`, "1:14: note: MODALIAS belongs to the kernel or to udev, and systemd 262 drops", "another name"},
		{`KERNEL=="a", ENV{a-b}="1"`, `1:14: note: systemd 262 does not set a property named "a-b"`, "use only letters"},
		{`KERNEL=="a"`, "1:1: warning: the rule only compares", "add an assignment"},
		{`LABEL="end"`, `1:1: note: no GOTO leads to LABEL="end"`, "remove it"},
		{`KERNEL=="a" MODE="0660"`, "1:13: note: no comma before MODE", "add one"},
		{`BUS=="usb", MODE="0660"`, "1:1: note: BUS is a key from the 2005 manual", "write SUBSYSTEMS"},
		{`ID=="1-2", MODE="0660"`, "1:1: note: ID is a key from the 2005 manual", "write KERNELS"},
		{`SYSFS{serial}=="1", MODE="0660"`, "1:1: note: SYSFS is a key from the 2005 manual", "write ATTRS"},
		{`KERNEL=="a", OPTIONS="last_rule"`, "note: option last_rule is from the 2005 manual", "GOTO"},
		{`OPTIONS:="last_rule"`, "warning: option last_rule is from the 2005 manual, and as the rule tests nothing, it stops the later rules", "add a test"},
		{`OPTIONS="ignore_device"`, "warning: option ignore_device is from the 2005 manual, and as the rule tests nothing", "add a test"},
		{`KERNELS=="a", OPTIONS="last_rule"`, "warning: option last_rule is from the 2005 manual, and is ignored on a devtmpfs because this is a modern file (it has KERNELS on line 1)", "GOTO"},
		{`KERNEL=="a", OPTIONS="ignore_device"`, "note: option ignore_device is from the 2005 manual", "MODE:="},
		{`KERNEL=="a", OPTIONS="ignore_remove"`, "note: option ignore_remove is from the 2005 manual", "drop the option"},
		{`KERNEL=="a", OPTIONS="all_partitions"`, "note: option all_partitions is from the 2005 manual", "drop the option"},
		{`SYMLINK+="cdrom%e", KERNEL=="a"`, "1:16: note: %e is from the 2005 manual", "use %n"},
		{`SYMLINK+="%3s{model}", KERNEL=="a"`, "1:11: note: a length in a substitution is from the 2005 manual", "PROGRAM"},
		{`KERNEL=="video*", NAME="v4l/%k"`, "1:19: note: NAME for a node is from the 2005 manual", `write SYMLINK+="v4l/%k"`},
		{`SUBSYSTEM=="block", NAME="boot"`, "1:21: note: NAME for a node is from the 2005 manual", `write SYMLINK+="boot"`},
	} {
		d.Write(localRules, c.rule+"\n")
		got, exit := d.run("verify", "--no-summary")
		lines := strings.Split(got, "\n")
		if exit != 1 || len(lines) != 5 || !strings.HasPrefix(got, localRules+":") || !strings.Contains(lines[0], c.headline) ||
			lines[1] != "    "+c.rule || !strings.Contains(lines[3], c.remedy) {
			t.Errorf("exit code %d with\n%swant %s\nand %s", exit, got, c.headline, c.remedy)
		}
	}
}

func TestVerifyLeavesSoundRulesAlone(t *testing.T) {
	d := newDesk(t)
	d.Write(localRules, `ATTRS{idVendor}=="1[aA]86", ATTRS{idProduct}==i"7A23", ATTRS{vendor}=="ACE", ATTRS{device}=="CAFE", MODE="0660"
ATTR{idVendor}=="1A86|1a86", ATTR{address}=="?*", ENV{ID_VENDOR_ID}=="0x8086", KERNELS=="PNP0C0A:00", ACTION=="add|*bind", MODE="0660"
KERNEL=="sd*", KERNEL!="sda", KERNEL=="*1", TAG=="a", TAG=="b", ENV{A}!="1", ENV{A}!="2", ENV{ID_SERIAL}="fixed"
RUN+="/bin/sh -c 'echo 1 > /tmp/x && true'", RUN+="/bin/sh -c date>/tmp/x", PROGRAM="/bin/echo -E a|b /etc/x"
KERNEL=="a|b", KERNEL=="a|c", KERNEL=="*", KERNEL=="c*|a*", ATTRS{name}=="Bob’s Mouse (1|2", KERNELS=="1-1.*", PROGRAM="ata_id", RESULT=="b"
KERNEL=="eth0.*", ATTRS{model}=="Pro+ (2)", OWNER="999", TEST=="/optional", RUN+="/optional", RUN+="$env{COMMAND}"
OPTIONS+="static_node=fuse", MODE="0666"
KERNEL!="a", GOTO="end"
MODE="0600"
SUBSYSTEM=="net", NAME="lan", ATTR{mtu}="9000", GROUP="absent", GOTO="end"
LABEL="end"
`)
	d.expect("verify", 0, "\n1 udev rules files have been checked.\n  Success: 1\n  Fail:    0\n")
}

func TestVerifyPointsAtTheColumnInAnyEncoding(t *testing.T) {
	d := newDesk(t)
	d.Write(localRules, "\xef\xbb\xbfENV{ü}==\"\x1b\", \\\r\n\tENV{ö}==\"\x1b\", MOED=\"0660\"\r\n")
	d.expect("verify --no-summary 99-local", 1, localRules+":2:16: error: unknown key MOED\n"+
		"    \tENV{ö}==\"?\", MOED=\"0660\"\n    \t             ^\n    did you mean MODE?\n")
}

func TestVerifyLooksAcrossFiles(t *testing.T) {
	d := newDesk(t)
	const tagging = `KERNEL=="hidraw*", TAG+="uaccess"`
	d.Write("/lib/udev/rules.d/73-seat-late.rules", `TAG=="uaccess", RUN{builtin}+="uaccess"`)
	d.Write("/etc/udev/rules.d/70-early.rules", tagging)
	d.Write("/drafts/99-key.rules", tagging)
	d.expect("verify --no-summary", 0, "")
	d.expect("verify --no-summary /drafts", 1, `/drafts/99-key.rules:1:20: warning: the tag uaccess is set too late: the last rule that reads it is /lib/udev/rules.d/73-seat-late.rules:1
    KERNEL=="hidraw*", TAG+="uaccess"
                       ^
    give this file a name that sorts before 73-seat-late.rules
`)
	d.Write("/etc/udev/rules.d/README", "")
	d.Write("/etc/udev/rules.d/10-usb.rule", tagging[:17]+`, MODE="0660"`)
	for _, operand := range []string{"", "/etc/udev/rules.d/", "/etc/udev/rules.d/10-usb.rule"} {
		d.expect("verify --no-summary "+operand, 1, "/etc/udev/rules.d/10-usb.rule: warning: the file is never read, as its name does not end in .rules\n"+
			"    rename it, or move it out of the directory\n")
	}
}

func TestVerifyChecksLinkAndHwdbFilesBelowARoot(t *testing.T) {
	d := newDesk(t)
	d.Write("/image/etc/systemd/network/10-lan.link", "[Match]\nDriver=e1000\n[Link]\nNmae=lan\n")
	d.Write("/image/etc/udev/hwdb.d/10.hwdb", "usb:v1*\nNAME=one\n")
	d.Write("/image/etc/group", "disk:x:6:\n")
	d.Write("/image"+localRules, `KERNEL=="a", GROUP="disk" MODE="0660"`+"\n"+`KERNEL=="a", GROUP="dsik"`)
	root := "--root=" + d.Roots.Top + "/image"
	got, exit := d.run("verify", root)
	for _, want := range []string{"10-lan.link:4:1: warning: ", "    Nmae=lan\n", "10.hwdb:2:1: error: ", `GROUP="dsik" is ignored`, "note: no comma", "Fail:    3"} {
		if exit != 1 || !strings.Contains(got, want) {
			t.Errorf("exit code %d and no %q in\n%s", exit, want, got)
		}
	}
	d.expect("verify --no-summary --no-style -N never "+root+" "+localRules, 0, "")
}

func TestDebiansRulesHaveNoError(t *testing.T) {
	for _, name := range []string{"udev", "lvm2", "dmsetup", "mdadm"} {
		tree := lab.Package(t, name)
		files, _ := filepath.Glob(tree + "/lib/udev/rules.d/*.rules")
		got, _ := newDesk(t).run("verify", "--root="+tree)
		if len(files) == 0 || strings.Contains(got, ": error: ") || strings.Contains(got, "never") || strings.Contains(got, "\n0 udev") {
			t.Errorf("%s has %d files:\n%s", name, len(files), got)
		}
	}
}

func TestTheRulesOfNewerReleasesHaveNoFinding(t *testing.T) {
	for name, suite := range map[string]lab.Suite{"257": lab.Debian13, "262": lab.Sid} {
		t.Run(name, func(t *testing.T) {
			files, _ := filepath.Glob(suite.Udev(t) + "/usr/lib/udev/rules.d/*.rules")
			got, exit := newDesk(t).run(append([]string{"verify"}, files...)...)
			// Whether their programs are there depends on this machine.
			others := len(regexp.MustCompile(`: (error|warning|note): `).FindAllString(got, -1)) - strings.Count(got, ": there is no program ")
			if len(files) < 30 || exit != 0 || others != 0 {
				t.Errorf("%d files give the exit code %d and\n%s", len(files), exit, got)
			}
		})
	}
}

func TestBuiltInRulesPass(t *testing.T) {
	if got, exit := newDesk(t).run("verify", lab.Source(t)+"/engine/internal/defaults/rules", lab.Source(t)+"/link"); exit != 0 {
		t.Error(got)
	}
}

func TestCat(t *testing.T) {
	d := newDesk(t)
	d.Write("/lib/udev/rules.d/10-a.rules", "hidden")
	d.Write("/etc/udev/rules.d/10-a.rules", "# Why\n\nA\r\n")
	d.Write("/run/udev/rules.d/20-b.rules", "B")
	d.expect("cat 20-b /etc/udev/rules.d", 0, "# /run/udev/rules.d/20-b.rules\nB\n\n# /etc/udev/rules.d/10-a.rules\n# Why\n\nA\n")
	if got, _ := d.run("cat", "60-serial.rules"); !strings.HasPrefix(got, "# <built-in>/60-serial.rules\n") || !strings.Contains(got, "serial/by-id") {
		t.Errorf("a built-in file reads\n%s", got)
	}
	d.Write("/etc/udev/udev.conf.d/1.conf", "udev_defaults=no\n")
	d.expect("cat --tldr", 0, "# /etc/udev/rules.d/10-a.rules\nA\n\n# /run/udev/rules.d/20-b.rules\nB\n")
	d.expect("cat --config", 0, "# /etc/udev/udev.conf.d/1.conf\nudev_defaults=no\n")
}

// FuzzRuleVerbs wants no panic, whatever a file holds. No program runs.
func FuzzRuleVerbs(f *testing.F) {
	f.Add(mistakenRules)
	f.Add("RUN+=\"a '>' | b\", \\\n ATTR{address}==\"A-B-C\", GOTO=\"x\"\nBUS=\"usb\", OPTIONS=\"last_rule\"\nLABEL=\"x\"")
	f.Fuzz(func(t *testing.T, content string) {
		d := newBench(t)
		if err := os.WriteFile(d.Roots.Top+localRules, []byte(content), 0o644); err != nil {
			t.Fatal(err)
		}
		for _, command := range []string{"verify", "explain --no-programs c188:0", "explain --no-programs c188:0 99-local", "test --no-programs -v c188:0"} {
			if got, exit := d.run(strings.Fields(command)...); exit > 1 || got == "" {
				t.Errorf("%s: exit code %d with %q", command, exit, got)
			}
		}
	})
}
