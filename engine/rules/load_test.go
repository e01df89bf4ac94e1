package rules_test

import (
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/rules"
)

func TestFindings(t *testing.T) {
	for _, c := range []struct {
		text, want string
		rules      int // that are kept
	}{
		{`KERNEL=="a", MODE="0600"`, "", 1},
		{`KERNL=="a", MODE="0600"`, "1:1: error: unknown key KERNL; did you mean KERNEL?", 0},
		{"\n# c\n  TAG+=\"a\", \\\n\tkernel==\"a\"\nTAG+=\"b\"", "4:2: error: unknown key kernel; did you mean KERNEL?", 1},
		{`KERNEL="a", TAG+="a"`, "1:7: error: KERNEL cannot be assigned with =; use == to compare it", 0},
		{`MODE=="0600"`, "1:5: error: MODE cannot be compared with ==; use = to assign it", 0},
		{`MODE-="0600"`, "1:5: error: MODE is not a list, so it does not take -=; use =", 0},
		{`TAG+=a`, `1:6: error: found "a" where a value in double quotes should be; write TAG+="..."`, 0},
		{`TAG+="a`, `1:6: error: the value has no closing quote; add "`, 0},
		{`TAG+=“a”`, `1:6: error: typographic quote “ in place of a plain one; type it again as "`, 0},
		{`TAG+="a”`, `1:8: error: typographic quote ” in place of a plain one; type it again as "`, 0},
		{"TAG+=\"a\",\u00a0TAG+=\"b\"", `1:10: error: no-break or invisible space '\u00a0'; type it again as a plain space`, 0},
		{"TAG+=\x93a\x94", "1:6: error: byte 0x93 is not UTF-8, and stands where a value in double quotes should be; " +
			"it may be a typographic quote or no-break space in an old encoding: type it again", 0},
		{`TAG+="a" # why`, "1:10: error: a comment cannot follow a rule; move the comment to a line of its own", 0},
		{`TAG`, "1:4: error: the rule ends where an operator after TAG should be; use one of == != = += -= :=", 0},
		{`ENV{A="1"`, "1:4: error: the { after ENV is never closed; add }", 0},
		{`ENV="1"`, "1:1: error: ENV needs a name in braces; write ENV{...}", 0},
		{`TAG{a}="1"`, "1:1: error: TAG takes no {...}; remove the braces", 0},
		{`ENV{MAJOR}="1"`, "1:1: error: ENV{MAJOR} cannot be set; use == to compare it", 0},
		{`ENV{A}=e"\0"`, `1:8: error: the e"..." value has an escape that is unknown or stands for NUL; write a backslash as \\`, 0},
		{`ENV{A}=i"a"`, `1:8: error: i"..." is only for patterns, and this value is none; remove the i`, 0},
		{`TEST==i"a", TAG+="a"`, `1:7: error: i"..." is only for patterns, and this value is none; remove the i`, 0},
		{`PROGRAM==i"a"`, `1:10: error: i"..." is only for patterns, and this value is none; remove the i`, 0},
		{`KERNEL==ii"a"`, `1:9: error: found "i" where a value in double quotes should be; write KERNEL=="..."`, 0},
		{`CONST{os}=="a", TAG+="a"`, "1:1: error: unknown constant os; use CONST{arch}, CONST{virt} or CONST{cvm}", 0},
		{`KERNEL=="sda”, TAG+="a"`, `1:13: error: typographic quote ” in place of a plain one; type it again as "`, 0},
		{`ATTR{name}=="Bob’s", TAG+=a`, `1:29: error: found "a" where a value in double quotes should be; write TAG+="..."`, 0},
		{"TAG+=\"a\",\nTAG+=\"b\"", "1:9: note: a comma after the last key; remove it", 2},
		{"TAG+=\"a\", \n# why\n\tTAG+=\"b\"", "1:9: warning: the line ends in a comma and the next is indented, but without a backslash they are two rules; " +
			`add \ at the end of the line, or remove the comma`, 2},
		{"TAG+=\"a\" \\\n", "1:8: note: the file ends after a backslash, and systemd drops such a rule; remove the backslash", 1},
		{`LABEL="a", LABEL="b"`, "1:12: warning: a second LABEL in one rule replaces the first; give each a line of its own", 1},
		{`TAG:="a"`, "1:4: warning: TAG with := blocks every later tag here, such as systemd and uaccess, but systemd reads it as =; use +=", 1},
		{`IMPORT{builtin}="blkd"`, `1:17: error: unknown builtin "blkd"; did you mean blkid?`, 0},
		{`SYSFS{a}=="1", TAG+="a"`, "1:1: error: SYSFS is a key from the 2005 manual; write ATTRS", 0},
		{`OPTIONS+="link_priority=high"`, `1:10: error: option link_priority cannot be "high"; give it a whole number`, 0},
		{`OPTIONS+="wach", TAG+="a"`, `1:10: warning: unknown option "wach" is ignored; did you mean watch?`, 1},
		{`OPTIONS+="static_node=../a", TAG+="a"`, `1:10: warning: option static_node cannot be "../a"; give it the name of a node in the device directory`, 1},
		{`MODE="rw"`, `1:6: warning: MODE="rw" is ignored: it is not an octal mode such as 0660`, 1},
		{`RUN+="/bin/date +%F"`, `1:18: warning: "%F" is no substitution, and stays as it is; write %% for a plain %`, 1},
		{`KERNEL=="a"`, "1:1: warning: the rule only compares, so it has no effect; add an assignment, or use = where one was meant", 1},
		{`GOTO="end"`, `1:1: warning: GOTO="end" is ignored: no such LABEL follows in this file; add LABEL="end" further down`, 1},
		{`TAG+="a" TAG+="b"`, "1:10: note: no comma before TAG; add one", 1},
		{`TAG+="a",TAG+="b"`, "1:10: note: no space after the comma; add one", 1},
		{`ENV{A}:="1"`, "1:7: note: ENV with := is final here, but systemd reads it as =; use = in a later file", 1},
		{`ENV{A}="` + strings.Repeat("x", conffile.MaxLineSize) + "\"\nTAG+=\"a\"", "1:1: error: the rule is longer than the limit of 1 MiB", 1},
	} {
		set, findings := compile(t, c.text, rules.Modern)
		var got []string
		for _, finding := range findings {
			got = append(got, strings.TrimPrefix(finding.String(), finding.File+":"))
		}
		if strings.Join(got, "\n") != c.want || len(set.Rules) != c.rules {
			t.Errorf("%.80s\n got %d rules and %q\nwant %d rules and %q", c.text, len(set.Rules), got, c.rules, c.want)
		}
	}
}

// spell returns a set's rules as text, each on the line that it had.
func spell(set *rules.Set) string {
	var out strings.Builder
	line := 1
	for _, rule := range set.Rules {
		out.WriteString(strings.Repeat("\n", int(rule.Line)-line))
		line = int(rule.Line)
		for _, term := range rule.Terms {
			out.WriteString(term.String() + ", ")
		}
		out.WriteString("LABEL=" + rules.Quote(rule.Label) + ", GOTO=" + rules.Quote(rule.Goto))
	}
	return out.String()
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const clean = "# Größe\nKERNEL==\"sd*\", \\\n  SYMLINK+=\"é\"\n\nTAG+=\"a\"\n"
	wide := func(text string, high, low int) string {
		var out []byte
		for _, unit := range utf16.Encode([]rune(text)) {
			out = append(out, byte(unit>>high), byte(unit>>low))
		}
		return string(out)
	}
	windows := strings.ReplaceAll(clean, "\n", "\r\n")
	set, _ := compile(t, clean, rules.Auto)
	want := spell(set)
	for name, text := range map[string]string{
		"CRLF": windows, "CR": strings.ReplaceAll(clean, "\n", "\r"), "BOM": "\ufeff" + windows,
		"UTF-16LE": wide("\ufeff"+windows, 0, 8), "UTF-16BE": wide("\ufeff"+clean, 8, 0), "UTF-16 with no mark": wide(clean, 0, 8),
		"Latin-1 in a comment": strings.Replace(clean, "öß", "\xf6\xdf", 1), "tabs": strings.ReplaceAll(clean, " ", "\t"),
		"no last newline": strings.TrimSpace(clean), "spaces at the ends": strings.ReplaceAll(clean, "\n", "  \n"),
	} {
		if set, findings := compile(t, text, rules.Auto); spell(set) != want || findings != nil || len(set.Rules) != 2 {
			t.Errorf("%s: got %q and %v, want %q", name, spell(set), findings, want)
		}
	}
}

func TestAFileOfSomethingElseIsReportedBriefly(t *testing.T) {
	set, findings := compile(t, strings.Repeat("junk\n", 5000)+`TAG+="a"`, rules.Auto)
	if last := findings[len(findings)-1]; len(findings) != 1001 || !strings.Contains(last.Cause, "limit of 1000 findings") || len(set.Rules) != 1 {
		t.Errorf("%d rules and %d findings, the last: %v", len(set.Rules), len(findings), last)
	}
}

func TestStaticNodes(t *testing.T) {
	set, _ := compile(t, `KERNEL=="x", OWNER="3", GROUP="%n", MODE="0640", TAG+="a", OPTIONS+="static_node=snd//seq"`, rules.Auto)
	nodes := set.StaticNodes()
	if len(nodes) != 1 || nodes[0].Name != "snd/seq" || !slices.Equal(nodes[0].Tags, []string{"a"}) ||
		nodes[0].Permissions != (rules.Permissions{Owner: 3, Group: rules.Unset, Mode: 0o640}) {
		t.Errorf("got %+v", nodes)
	}
}

func TestKeepProcessesHoldsForItsOwnRule(t *testing.T) {
	set, findings := compile(t, "RUN+=\"a\", OPTIONS+=\"watch, keep_processes\"\nRUN+=\"b\"", rules.Modern)
	var none *rules.Rule
	if findings != nil || !set.Rules[0].KeepsProcesses() || set.Rules[1].KeepsProcesses() || none.KeepsProcesses() {
		t.Errorf("got %+v and %v", set.Rules, findings)
	}
}
