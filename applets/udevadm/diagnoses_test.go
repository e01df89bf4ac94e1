package udevadm

import (
	"math/rand/v2"
	"os"
	"strings"
	"testing"
)

// addAdapter plugs a second serial adapter of the same model into a bench.
func addAdapter(d *desk, attributes string) {
	d.Add(benchHub + `/1-3 bus/usb DEVTYPE=usb_device idVendor=0403 idProduct=6a01 MAJOR=189 MINOR=2 DEVNAME=bus/usb/001/003 ` + attributes + `
		` + benchHub + `/1-3/1-3:1.0 bus/usb DEVTYPE=usb_interface DRIVER=ftdi_sio bInterfaceNumber=00
		` + benchHub + `/1-3/1-3:1.0/tty/ttyUSB1 tty MAJOR=188 MINOR=1 DEVNAME=ttyUSB1`)
}

func TestExplainPrintsOnlyRemediesThatItHasTried(t *testing.T) {
	const forTheParent = `SUBSYSTEM=="usb", ATTRS{idVendor}=="0403", SYMLINK+="gps"`
	const parentFires = `  SUBSYSTEM=="usb" fails: it is "tty"` + "\n    the rule fires on the parent 1-2 instead"
	for _, c := range []struct{ twin, rules, want string }{
		{"", forTheParent, parentFires + `: write SUBSYSTEM=="tty"`},
		{"serial=B2", forTheParent, parentFires + "\n  this form works:\n" + `    ATTRS{serial}=="A1", SUBSYSTEM=="tty", ATTRS{idVendor}=="0403", SYMLINK+="gps"`},
		{"serial=A1", forTheParent, parentFires + "\n  this form works:\n" + `    KERNELS=="1-2", SUBSYSTEM=="tty", ATTRS{idVendor}=="0403", SYMLINK+="gps"`},
		{"", `ATTR{serial}=="A1", SYMLINK+="gps"`, "instead\n  this form works:\n" + `    SUBSYSTEM=="tty", ATTRS{serial}=="A1", SYMLINK+="gps"`},
		{"", `SUBSYSTEM=="usb", ATTR{idProduct}=="6A01", MODE="0666"`, "\n  mending that alone does not make the rule fire"},
		{"", `SUBSYSTEM=="usb", ATTR{idProduct}=="6a01", MODE="0666"`, "this form works:\n" + `    SUBSYSTEM=="tty", ATTRS{idProduct}=="6a01", MODE="0666"`},
		{"", `KERNEL=="tty*", ATTRS{idvendor}=="0403", MODE="0666"`, `the attribute is spelled idVendor: write ATTRS{idVendor}=="0403"`},
		{"serial=B2", `KERNEL=="tty*", ATTRS{idProduct}=="6A01", MODE="0666"`,
			"only the spelling differs\n  with that mended, the rule would fire on this device, but also on ttyUSB1"},
		{"", `KERNEL=="TTYUSB0", PROGRAM="/bin/false", MODE="0666"`, "only the spelling differs\n  mending that alone does not make the rule fire"},
		{"", `KERNEL=="TTYUSB0", PROGRAM="/bin/true", MODE="0666"`, `only the spelling differs: write KERNEL=="ttyUSB0"`},
		// The other devices never reach the rule.
		{"serial=B2", `KERNEL!="ttyUSB0", GOTO="end"` + "\n" + `ATTRS{idProduct}=="6A01", SYMLINK+="gps"` + "\n" + `LABEL="end"`,
			`only the spelling differs: write ATTRS{idProduct}=="6a01"`},
	} {
		d := newBench(t)
		if c.twin != "" {
			addAdapter(d, c.twin)
		}
		d.Write(localRules, c.rules)
		got, _ := d.run("explain", "c188:0", localRules)
		if !strings.HasSuffix(got, c.want+"\n") {
			t.Errorf("for %s\ngot\n%swant it to end in\n%s", c.rules, got, c.want)
		}
		if _, form, found := strings.Cut(got, "this form works:\n"); found {
			d.Write(localRules, form)
			for _, devPath := range d.Tree.Scan(nil) {
				if got, _ := d.run("explain", devPath, localRules); strings.Contains(got, ": fires") != strings.HasSuffix(devPath, "/ttyUSB0") {
					t.Errorf("on %s,\n%sgives\n%s", devPath, form, got)
				}
			}
		}
	}
}

func TestExplainSaysWhereAnAddressCameFrom(t *testing.T) {
	if got, _ := newBench(t).run("explain", "eth1"); !strings.Contains(got, "\naddress   52:54:00:00:00:01") {
		t.Errorf("got\n%s", got)
	}
}

func (d *desk) writeProgram(path, content string, mode os.FileMode) {
	d.Write(path, content)
	if err := os.Chmod(d.Roots.Top+path, mode); err != nil {
		d.t.Fatal(err)
	}
}

func TestProgramsThatCannotRun(t *testing.T) {
	d := newBench(t)
	d.writeProgram("/lib/udev/plain", "#!/bin/sh\n", 0o644)
	d.writeProgram("/lib/udev/bare", "echo\n", 0o755)
	d.writeProgram("/lib/udev/dos", "#!/bin/sh\r\n", 0o755)
	d.writeProgram("/lib/udev/marked", "\ufeff#!/bin/sh\n", 0o755)
	d.writeProgram("/lib/udev/orphan", "#! /no/such/shell -e\n", 0o755)
	for program, want := range map[string]string{
		"/no/such/program": "there is no program /no/such/program",
		"sh":               "there is no program sh in /usr/lib/udev or /lib/udev, and PATH is not searched",
		"/":                "/ is not a file",
		"plain":            "/lib/udev/plain is not executable",
		"bare":             "/lib/udev/bare lacks a #! line",
		"dos":              "/lib/udev/dos has a carriage return at the end of its #! line",
		"marked":           "/lib/udev/marked has a byte-order mark before its #!",
		"orphan":           "/lib/udev/orphan needs the interpreter /no/such/shell, which is not there",
	} {
		for _, key := range []string{"RUN+=", "PROGRAM=", "IMPORT{program}="} {
			d.Write(localRules, `KERNEL=="ttyUSB0", `+key+`"`+program+` %k"`)
			for command, wantExit := range map[string]int{"verify": 1, "explain --no-programs c188:0": 0, "explain --no-programs c188:0 99-local": 0} {
				if got, exit := d.run(strings.Fields(command)...); exit != wantExit || !strings.Contains(got, " warning: "+want) {
					t.Errorf("%s with %s%s: exit code %d with\n%swant %s", command, key, program, exit, got, want)
				}
			}
		}
	}
}

func TestAMissingProgramFailsNoFileForAnotherRoot(t *testing.T) {
	d := newDesk(t)
	const rules = `KERNEL=="a", RUN+="/bin/sh", RUN+="/bin/linked", RUN+="/no/such/program"`
	d.Write("/image"+localRules, rules)
	d.Write("/lib/udev/rules.d/60-vendor.rules", rules)
	d.writeProgram("/image/opt/tool", "\x7fELF\x00", 0o755)
	d.Write("/image/usr/bin/other", "")
	for link, target := range map[string]string{"/image/bin": "usr/bin", "/image/usr/bin/linked": "/opt/../opt/tool"} {
		if err := os.Symlink(target, d.Roots.Top+link); err != nil {
			t.Fatal(err)
		}
	}
	for operand, missing := range map[string][]string{
		"--root=" + d.Roots.Top + "/image": {"/bin/sh", "/no/such/program"},
		"/image" + localRules:              {"/bin/linked", "/no/such/program"},
		"60-vendor":                        {"/bin/linked", "/no/such/program"},
	} {
		got, exit := d.run("verify", operand)
		if exit != 0 || strings.Count(got, ": warning: ") != 2 || !strings.Contains(got, "no program "+missing[0]) || !strings.Contains(got, "no program "+missing[1]) {
			t.Errorf("%s: exit code %d with\n%s", operand, exit, got)
		}
	}
}

func TestVerifyFindsALostBackslash(t *testing.T) {
	d := newDesk(t)
	d.Write(localRules, "KERNEL==\"sda\", TAG+=\"a\",\n    MODE=\"0666\"\n")
	got, exit := d.run("verify")
	for _, want := range []string{
		":1:24: warning: the line ends in a comma and the next is indented, but without a backslash they are two rules",
		`:2:5: warning: the rule tests nothing, so MODE="0666" applies to every device`,
	} {
		if exit != 1 || !strings.Contains(got, want) {
			t.Errorf("exit code %d and no %q in\n%s", exit, want, got)
		}
	}
}

func TestVerifyReadsUdevConfAsSettings(t *testing.T) {
	d := newDesk(t)
	d.Write("/draft/udev.conf", "udev_log=debug\n")
	d.expect("verify --no-summary /draft/udev.conf", 0, "")
	d.Write("/draft/udev.conf.d/1.conf", "childen_max=3\n")
	for _, operand := range []string{"/draft/udev.conf.d", "/draft/udev.conf.d/1.conf"} {
		d.expect("verify --no-summary "+operand, 1,
			"/draft/udev.conf.d/1.conf:1:1: warning: unknown key \"childen_max\" is ignored\n    childen_max=3\n    ^\n    did you mean children_max?\n")
	}
	d.Write("/draft/iocost.conf", "[IOCost]\n")
	if got, exit := d.run("verify", "/draft/iocost.conf"); exit != 1 || !strings.HasPrefix(got, "/draft/iocost.conf: error: verify does not know this kind of file\n") {
		t.Errorf("exit code %d with\n%s", exit, got)
	}
}

func TestVerifyFailsForARootWithNothingToCheck(t *testing.T) {
	d := newDesk(t)
	d.Write("/image/etc/udev/rules.d/README", "")
	d.expect("verify --root="+d.Roots.Top+"/image", 1, "udevadm verify: there are no rules, link or hwdb files below /image\n")
	if err := os.Symlink(".", d.Roots.Top+"/image/etc/udev/rules.d/loop.rules"); err != nil {
		t.Fatal(err)
	}
	d.expect("verify /image/etc/udev/rules.d", 0, "\n0 udev rules files have been checked.\n  Success: 0\n  Fail:    0\n")
}

// Whatever is wrong in a rule, what explain says to write must fire on the device and on no other.
func TestRemediesForRandomRulesWork(t *testing.T) {
	terms := strings.Fields(`SUBSYSTEM=="usb" SUBSYSTEM=="TTY" KERNEL=="ttyUSB*" KERNEL=="1-2" DRIVER=="ftdi_sio" ATTR{serial}=="A1" ` +
		`ATTRS{idvendor}=="0403" ATTRS{idProduct}=="0x6A01" ATTRS{bInterfaceNumber}=="00" ATTRS{vendor}=="8086" ENV{MAJOR}!="1" TEST=="dev"`)
	d, remedies := newBench(t), 0
	addAdapter(d, "serial=B2")
	for seed := range uint64(40) {
		random, rule := rand.New(rand.NewPCG(seed, 1)), ""
		for _, i := range random.Perm(len(terms))[:1+random.IntN(3)] {
			rule += terms[i] + ", "
		}
		rule += []string{`SYMLINK+="gps"`, `MODE="0666"`, `TAG+="a"`}[random.IntN(3)]
		d.Write(localRules, rule)
		got, _ := d.run("explain", "c188:0", localRules)
		_, mended, found := strings.Cut(got, "this form works:\n")
		if _, term, isTerm := strings.Cut(got, ": write "); isTerm {
			failed := strings.Fields(strings.Split(got, "\n")[1])[0]
			mended, found = strings.Replace(rule, failed, strings.TrimSpace(term), 1), true
		}
		if !found {
			continue
		}
		remedies++
		d.Write(localRules, mended)
		for _, devPath := range d.Tree.Scan(nil) {
			verdicts, _ := d.run("explain", devPath, localRules)
			lastFires := strings.Contains(verdicts[strings.LastIndex(verdicts, localRules):], ": fires")
			if lastFires != strings.HasSuffix(devPath, "/ttyUSB0") {
				t.Fatalf("for %s\nit advises\n%swhich on %s gives\n%s", rule, got, devPath, verdicts)
			}
		}
	}
	if remedies < 10 {
		t.Errorf("only %d rules got a remedy", remedies)
	}
}
