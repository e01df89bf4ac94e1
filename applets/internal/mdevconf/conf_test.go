package mdevconf

import (
	"os"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"

	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/roots"
)

// What the lines do is compared with busybox itself in package mdev.

func testAccounts() *accounts {
	return &accounts{files: map[string]string{"passwd": "root:x:0:0::/:/bin/sh\n", "group": "root:x:0:\ndisk:x:6:\n"}}
}

func headlines(findings []conffile.Finding) (all string) {
	for _, finding := range findings {
		all += strings.TrimPrefix(finding.Headline(), finding.File+":") + "\n"
	}
	return all
}

func TestABadLineIsDroppedWithItsPlaceAndCause(t *testing.T) {
	for line, want := range map[string]string{
		"sda":                         "2:4: error: the line lacks an owner and a mode",
		"sda 0:0 # 660":               "2:8: error: the line lacks a mode",
		"  sd[a-z 0:0 660":            `2:5: error: bad regular expression "sd[a-z": a [ is not closed`,
		"* 0:0 660":                   `2:1: error: bad regular expression "*": there is nothing before * to repeat (any text is written .*)`,
		"-A=(x;.* 0:0 660":            `2:6: error: bad regular expression "(x": a ( is not closed`,
		"$A=x{2,1} 0:0 660":           `2:5: error: bad regular expression "x{2,1}": { does not start a count such as {2} or {1,3}`,
		`(a)\1 0:0 660`:               `2:4: error: bad regular expression "(a)\\1": back references are not supported`,
		"(a{900}){900} 0:0 660":       "2:1: error: the regular expression is too large",
		"$MODALIAS 0:0 660":           `2:1: error: "$MODALIAS" is not of the form $VARIABLE=regex`,
		"@8 0:0 660":                  `2:1: error: "@8" is not a device number`,
		"sda ann:disk 660":            `2:5: error: there is no user "ann"`,
		"sda \\\n root:disc 660":      `3:7: error: there is no group "disc"`,
		"sda\u00a00:0 660":            "2:4: error: a no-break space stands in place of a plain one",
		"sda 0:0 668":                 `2:9: error: "668" is not a mode`,
		"sda 0:0 rw":                  `2:9: error: "rw" is not a mode`,
		"sda 0:0 660 =../etc/":        `2:14: error: the name "../etc/" would leave /dev`,
		"sda 0:0 660 >/etc/passwd":    `2:14: error: the name "/etc/passwd" would leave /dev`,
		"sda 0:0 660 =a/../..":        `2:14: error: the name "a/../.." would leave /dev`,
		"sda 0:0 660 /etc/script":     `2:13: error: "/etc/script" is neither a path nor a command`,
		"sda 0:0 660 =disk/ # a disk": "2:20: error: a comment cannot follow a path",
	} {
		conf, findings := parse("f", "a 0:0 600\n"+line+"\nb 0:0 600", testAccounts())
		if got := headlines(findings); got != want+"\n" || len(conf.Lines) != 2 {
			t.Errorf("%q left %d lines, and gave %s", line, len(conf.Lines), got)
		}
	}
}

func write(t *testing.T, content string) (path string, r roots.Roots) {
	r = roots.Under(t.TempDir())
	if err := os.WriteFile(r.Top+"/mdev.conf", []byte(content), 0o644); err != nil {
		t.Fatal(err)
	}
	return r.Top + "/mdev.conf", r
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const clean = "-sd(.) 0:6 640 \\\n >disk/%1 @echo added\nsda 0:0 600\n"
	wide := "\xff\xfe"
	for _, unit := range utf16.Encode([]rune(clean)) {
		wide += string([]byte{byte(unit), byte(unit >> 8)})
	}
	for _, content := range []string{clean, wide, "\xef\xbb\xbf" + clean, strings.ReplaceAll(clean, "\n", "\r\n"), strings.TrimSpace(clean)} {
		path, r := write(t, content)
		conf, findings, err := Load(path, &r)
		steps := conf.AppendSteps(nil, &Event{Action: "add", Name: "sda"})
		if err != nil || findings != nil || len(steps) != 2 || steps[0].Node != "disk/a" || steps[0].Command != "echo added" || steps[1].Mode != 0o600 {
			t.Errorf("%q: %v, %v, %+v", content, err, findings, steps)
		}
	}
}

func TestCheckWarnsOfLinesThatCannotWork(t *testing.T) {
	path, r := write(t, `sda ann:disk 660
-sda 0:0 660
SUBSYSTEM=block 0:0 660
@8,0 0:0 660 $umount /mnt
@8,9-1 0:0 660
tty(S)0 0:0 660 =%1/%2
sdb 0:0 9
.* 0:0 660
null 0:0 666
`)
	want := `2:1: warning: the line is never reached, as line 1 matches first
3:1: warning: this is compared with the device's name
4:14: warning: the command never runs, as a removed device matches no line by number
5:1: warning: the range of minors is empty
6:21: warning: %2 stands for no group of the expression
7:9: error: "9" is not a mode
9:1: warning: the line is never reached, as line 8 matches first
`
	if diff := cmp.Diff(want, headlines(Check(path, &r, true))); diff != "" {
		t.Error(diff)
	}
}

func TestExplain(t *testing.T) {
	conf, dropped := parse("f", `sd 0:0 600
@8,16 0:0 600
$MODALIAS=.* 0:0 600
sda nobody:0 600
DEVTYPE=part;.* 0:0 600
DEVTYPE=disk;sd(.) 0:6 640 >disk/%1 @mount
.* 0:0 600`, testAccounts())
	e := &Event{Action: "add", Name: "sda", HasNumber: true, Major: 8, Variables: "SUBSYSTEM=block\x00DEVTYPE=disk\x00"}
	want := `f:1: sd 0:0 600
    does not match: the name is "sda", and the expression must match all of it
f:2: @8,16 0:0 600
    does not match: the device's number is 8,0
f:3: $MODALIAS=.* 0:0 600
    does not match: MODALIAS is not set
f:4: dropped
    there is no user "nobody"
f:5: DEVTYPE=part;.* 0:0 600
    does not match: DEVTYPE is "disk", no part of which matches part
f:6: DEVTYPE=disk;sd(.) 0:6 640 >disk/%1 @mount
    matches: makes /dev/disk/a with 0:6 0640; links /dev/sda to it; runs mount
f:7: .* 0:0 600
    is not reached: it would match, but line 6 ends the search, as it does not start with -
The scan of mdev -s and -d sets only ACTION and SUBSYSTEM, so there this applies instead: line 7.
`
	if diff := cmp.Diff(want, conf.Explain(e, dropped, 0)); diff != "" {
		t.Error(diff)
	}
	if got := conf.Explain(e, dropped, 4); got != "f:4: dropped\n    there is no user \"nobody\"\n" {
		t.Errorf("one line: %s", got)
	}
}

func FuzzParse(f *testing.F) {
	f.Add("-A=b;(sd[a-z])([[:digit:]]{1,2})+? root:disk a+r,o=g >%1/%2 *echo $MDEV\n@8,0-3 0 7 !\n", "sda1", "b")
	f.Add("$A=(.*) 0:0 660 =x/%1/\\\n @x # y", "../n", "../../etc")
	f.Add(`[]\[.-.]-a]\<)|\w{,3} 0:0 0`, "\xff", "")
	f.Fuzz(func(t *testing.T, content, name, value string) {
		conf, findings := parse("f", content, testAccounts())
		for _, finding := range findings {
			if finding.Line < 1 || finding.Col < 1 || finding.Cause == "" {
				t.Errorf("%+v", finding)
			}
		}
		for i := range conf.Lines {
			line := &conf.Lines[i]
			line.suspicion()
			// The short cuts of a pattern must agree with its expression.
			if p := &line.pattern; p.syntax != "" && (!p.compile() || p.matches(name) != p.regexp.MatchString(widen(name))) {
				t.Errorf("%q as %q on %q", p.source, p.syntax, name)
			}
		}
		e := &Event{Action: "add", Name: name, HasNumber: true, Major: 8, Variables: "A=" + value + "\x00"}
		for _, step := range conf.AppendSteps(nil, e) {
			_, nodeInside := Inside(step.Node)
			if _, dirInside := Inside(step.Dir); !dirInside || !nodeInside && step.Node != name {
				t.Errorf("%+v leaves /dev", step)
			}
		}
		conf.Explain(e, findings, 0)
	})
}
