package defaults

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/udevbox/udevbox/engine/database"
	"github.com/udevbox/udevbox/engine/device"
	"github.com/udevbox/udevbox/engine/devicetest"
	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/internal/builtin/builtintest"
	"github.com/udevbox/udevbox/engine/internal/builtin/lvmname"
	"github.com/udevbox/udevbox/engine/internal/builtin/pathid"
	"github.com/udevbox/udevbox/engine/internal/builtin/usbid"
	"github.com/udevbox/udevbox/engine/internal/dmcookie"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/rules"
)

const groups = "tty disk lp kmem dialout cdrom tape audio video input kvm render sgx clock"

// machine runs rules on fake hardware. Builtins that read only sysfs are the real ones.
// For the others, and for programs, a device has its answers as attributes.
type machine struct {
	*devicetest.Machine
	t     *testing.T
	set   *rules.Set
	event *rules.Event
	facts []string
}

func newMachine(t *testing.T, hardware string, files []conffile.File) *machine {
	m := &machine{Machine: devicetest.New(t, hardware), t: t}
	var accounts string
	for i, name := range strings.Fields(groups) {
		accounts += fmt.Sprintf("%s:x:%d:\n", name, i+1)
	}
	m.Machine.Write("/etc/group", accounts)
	for i, file := range files {
		// TEST looks at the host, which need not have the programs that rules test for.
		files[i].Builtin = regexp.MustCompile(`TEST=="/s?bin/\w+"`).ReplaceAllString(file.Builtin, `TEST=="uevent"`)
	}
	var findings []conffile.Finding
	m.set, findings = rules.Load(files, rules.Options{
		Etc: m.Roots.Top + "/etc", Notes: true,
		Builtins: strings.Fields("blkid btrfs dissect_image dm_flags factory_reset firmware tpm2_id uaccess hwdb input_id keyboard kmod lvm_name net_driver net_id net_setup_link path_id usb_id"),
	})
	for _, finding := range findings {
		if strings.HasPrefix(finding.File, directory) {
			t.Error(finding)
		}
	}
	return m
}

// send runs an event, stores its record, and returns all that the rules decided and asked for.
func (m *machine) send(action, devPath string, properties ...string) []string {
	text := m.Tree.At(devPath).Event(action)
	for _, property := range properties {
		text += property + "\x00"
	}
	// The kernel's own events have no SYNTH_UUID.
	if !slices.Contains(properties, "SYNTH_UUID=0") {
		text = strings.ReplaceAll(text, "SYNTH_UUID=0\x00", "")
	}
	d, err := m.Tree.FromEvent(text, nil)
	if err != nil {
		m.t.Fatal(err)
	}
	m.facts, m.event = nil, &rules.Event{Device: d, Previous: m.Tree.At(devPath).Record(), Effects: m, StrictNames: func() bool { return true }}
	m.set.Apply(m.event)
	record := d.Record()
	if err := (database.Store{Dir: m.Roots.Run}).Save(d.ID(), record.Append(nil), false); err != nil {
		m.t.Fatal(err)
	}

	for line := range strings.Lines(string(record.Append(nil))) {
		if !strings.HasSuffix(line, "=\n") && !strings.HasPrefix(line, "V:") {
			m.facts = append(m.facts, strings.TrimSpace(line))
		}
	}
	for _, command := range m.event.Run {
		m.facts = append(m.facts, "run "+strings.Join(m.event.Argv(command)[:2], " "))
	}
	for fact, holds := range map[string]bool{
		"group " + m.set.AccountName(rules.Group, m.event.Group): m.event.Group != rules.Unset && d.HasNode(),
		fmt.Sprintf("mode %o", m.event.Mode):                     m.event.Mode != rules.Unset && d.HasNode(),
		"name " + m.event.Name:                                   m.event.HasName,
		"watch":                                                  m.event.Watch,
		"persistent":                                             record.Persistent,
	} {
		if holds {
			m.facts = append(m.facts, fact)
		}
	}
	slices.Sort(m.facts)
	return slices.Compact(m.facts)
}

// coldplug sends an action to every device, and returns the facts by DEVPATH.
func (m *machine) coldplug(action string) map[string][]string {
	facts := map[string][]string{}
	for _, devPath := range m.Tree.Scan(nil) {
		facts[devPath] = m.send(action, devPath)
	}
	return facts
}

func (m *machine) device() *device.Device { return m.event.Device }

func (m *machine) answer(name string) ([]string, bool) {
	answer, found := m.device().LookupAttr("answer/" + filepath.Base(name))
	return strings.Fields(answer), found
}

func (m *machine) Program(argv []string) (string, bool) {
	if argv[0] == "/sbin/dmsetup" && argv[1] == "udevflags" {
		return "", m.Builtin([]string{"dm_flags"})
	}
	m.facts = append(m.facts, "ask "+argv[0]+" about "+strings.TrimPrefix(strings.TrimPrefix(argv[len(argv)-1], "--device="), m.Roots.Dev))
	lines, found := m.answer(argv[0])
	return strings.Join(lines, "\n") + "\n", found
}

func (m *machine) Builtin(argv []string) bool {
	if run := map[string]builtin.Func{"path_id": pathid.Run, "usb_id": usbid.Run, "dm_flags": dmcookie.Flags, "lvm_name": lvmname.Run}[argv[0]]; run != nil {
		_, err := builtintest.Run(&builtin.System{Roots: m.Roots}, run, m.device(), argv[1:]...)
		return err == nil
	}
	m.facts = append(m.facts, "ask "+strings.ReplaceAll(strings.Join(argv, " "), m.Roots.Dev, ""))
	lines, found := m.answer(argv[0])
	for _, line := range lines {
		key, value, _ := strings.Cut(line, "=")
		m.device().SetProperty(key, value)
	}
	return found
}

func (m *machine) Write(path, value string) error {
	m.facts = append(m.facts, "write "+value+" to "+strings.TrimPrefix(path, m.Roots.Sys))
	return nil
}

func (m *machine) Node(bool) string                       { return m.device().DevNode() }
func (m *machine) WaitFor(string) bool                    { return false }
func (m *machine) Enumerate(prefix, suffix string) string { return prefix + suffix }
func (m *machine) SetTimeout(time.Duration)               {}
func (m *machine) Fact(string) string                     { return "" }
func (m *machine) KernelOption(string) (string, bool)     { return "", false }
func (m *machine) Global(string) string                   { return "" }

func hardware(t *testing.T) string {
	content, err := os.ReadFile("testdata/hardware.txt")
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}
