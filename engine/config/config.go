// Package config reads udev.conf and the kernel's udev.* options, and finds the rules files that apply.
package config

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/defaults"
	"github.com/udevbox/udevbox/engine/leaf/cmdline"
	"github.com/udevbox/udevbox/engine/leaf/conffile"
	"github.com/udevbox/udevbox/engine/leaf/logger"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
	"github.com/udevbox/udevbox/engine/leaf/roots"
	"github.com/udevbox/udevbox/engine/leaf/text"
	"github.com/udevbox/udevbox/engine/rules"
)

// Config is the settings that every applet shares.
type Config struct {
	Roots         roots.Roots // with udev_root and udev_db applied
	LogLevel      logger.Level
	HasLogLevel   bool // it was asked for
	ChildrenMax   int  // 0 lets the daemon choose
	ExecDelay     time.Duration
	EventTimeout  time.Duration
	TimeoutSignal unix.Signal
	Resolve       rules.Resolve
	Dialect       rules.Dialect
	RulesPath     string // a file or directory that stands for all rules directories
	NoDefaults    bool
	// KeepProcesses spares what the programs of rules leave running.
	KeepProcesses bool
	// QuietTime is how long a one-shot coldplug waits for a bus that does not tell when its scan is over.
	QuietTime time.Duration
	// ExtraRulesDirs are searched before the usual ones.
	ExtraRulesDirs []string

	system roots.Roots
}

var keys = [...]string{
	"udev_log", "children_max", "exec_delay", "event_timeout", "resolve_names", "timeout_signal",
	"udev_root", "udev_db", "udev_rules", "udev_defaults", "udev_dialect", "keep_processes", "quiet_time",
}

// Files returns udev.conf and its drop-ins, in the order in which they are read.
func Files(r roots.Roots, getenv func(string) string) []conffile.File {
	if path := getenv("UDEV_CONFIG_FILE"); path != "" {
		return []conffile.File{{Name: rawfs.Base(path), Path: path}}
	}
	var files []conffile.File
	var dropInDirs []string
	for _, dir := range r.Search("udev") {
		if !rawfs.CWD.Exists(dir) {
			continue
		}
		if files == nil && rawfs.CWD.Exists(dir, "/udev.conf") {
			files = append(files, conffile.File{Name: "udev.conf", Path: dir + "/udev.conf"})
		}
		dropInDirs = append(dropInDirs, dir+"/udev.conf.d")
	}
	dropIns, _ := conffile.List(dropInDirs, ".conf")
	return append(files, dropIns...)
}

// Load returns the settings of the system at r. A bad line gives a finding and is passed over.
func Load(r roots.Roots, getenv func(string) string) (Config, []conffile.Finding) {
	c := Config{Roots: r, system: r, LogLevel: logger.Info, EventTimeout: 180 * time.Second, QuietTime: 2 * time.Second, TimeoutSignal: unix.SIGKILL}
	var findings []conffile.Finding
	for _, file := range Files(r, getenv) {
		content, err := file.Text()
		if err != nil {
			findings = append(findings, conffile.Finding{File: file.Path, Cause: "cannot read the file: " + err.Error()})
		}
		findings = append(findings, c.parse(file.Path, content)...)
	}
	for _, variable := range [...]string{"SYSTEMD_LOG_LEVEL", "UDEV_LOG"} {
		if value := getenv(variable); value != "" {
			if wanted := c.Set("udev_log", value); wanted != "" {
				findings = append(findings, conffile.Finding{File: variable, Severity: conffile.Warning, Cause: Refusal("the level", value, wanted)})
			}
		}
	}
	if c.Roots.Run == r.Run {
		c.Roots.Run = runDir(&c.Roots)
	}
	return c, findings
}

// runDir returns where the database is. A board with a read-only root and no /run keeps it where the udev of 2005 did.
// While a daemon is listening there, its clients stay with it, even if /run has been mounted since.
func runDir(r *roots.Roots) string {
	if rawfs.CWD.Exists(r.Run, "/control") {
		return r.Run
	}
	fallback := r.Dev + "/.udevdb"
	if rawfs.CWD.Exists(fallback, "/control") || !rawfs.CWD.Exists(r.Run) && isReadOnly(r.Run) {
		return fallback
	}
	return r.Run
}

func isReadOnly(path string) bool {
	err := unix.Access(path+"/", unix.W_OK)
	if err == unix.ENOENT && path != "" {
		return isReadOnly(rawfs.Parent(path))
	}
	return err == unix.EROFS
}

// Refusal describes a value that Set did not take.
func Refusal(what, value, wanted string) string {
	return what + " cannot be " + strconv.Quote(value) + "; give " + wanted
}

func (c *Config) parse(path, content string) (findings []conffile.Finding) {
	number := 0
	for line := range strings.Lines(content) {
		number++
		if line = text.Trim(line); line == "" || line[0] == '#' || line[0] == ';' {
			continue
		}
		key, value, found := strings.Cut(line, "=")
		key, value = text.Trim(key), bareValue(value)
		finding := conffile.Finding{File: path, Line: number, Col: 1, Severity: conffile.Warning}
		if !found {
			finding.Cause, finding.Remedy = "the line has no =, and is ignored", `write key="value"`
		} else if !slices.Contains(keys[:], key) {
			finding.Cause = "unknown key " + strconv.Quote(key) + " is ignored"
			if near := text.Nearest(key, keys[:]); near != "" {
				finding.Remedy = "did you mean " + near + "?"
			}
		} else if wanted := c.Set(key, value); wanted != "" {
			finding.Cause = Refusal(key, value, wanted)
		} else {
			continue
		}
		findings = append(findings, finding)
	}
	return findings
}

// bareValue drops a value's quotes, and a comment after it.
func bareValue(value string) string {
	if value = text.Trim(value); strings.HasPrefix(value, `"`) || strings.HasPrefix(value, "'") {
		if inner, _, closed := strings.Cut(value[1:], value[:1]); closed {
			return text.Trim(inner)
		}
	}
	for i := 1; i < len(value); i++ {
		if value[i] == '#' && text.IsSpace(value[i-1]) {
			return text.Trim(value[:i])
		}
	}
	return value
}

// Set changes the setting with a key of udev.conf. If the value does not fit, it returns what would.
func (c *Config) Set(key, value string) (wanted string) {
	switch key {
	case "udev_log":
		level, ok := logger.ParseLevel(strings.ToLower(value))
		if !ok {
			return "err, warning, info, debug or a syslog number"
		}
		c.LogLevel, c.HasLogLevel = level, true
	case "children_max":
		count, err := strconv.ParseUint(value, 10, 31)
		if err != nil {
			return "a number"
		}
		c.ChildrenMax = int(count)
	case "exec_delay", "event_timeout", "quiet_time":
		span, ok := text.ParseDuration(value)
		if span = min(span, 1<<20*time.Hour); !ok || span == 0 && key == "event_timeout" {
			return "a time such as 30 or 2min"
		} else if key == "exec_delay" {
			c.ExecDelay = span
		} else if key == "quiet_time" {
			c.QuietTime = span
		} else {
			c.EventTimeout = span
		}
	case "timeout_signal":
		signal := parseSignal(value)
		if signal == 0 {
			return "a signal such as SIGKILL"
		}
		c.TimeoutSignal = signal
	case "resolve_names":
		when, ok := rules.ParseResolve(value)
		if !ok {
			return "early, late or never"
		}
		c.Resolve = when
	case "udev_dialect":
		dialect := slices.Index([]string{"auto", "modern", "classic"}, value)
		if dialect < 0 {
			return "auto, modern or classic"
		}
		c.Dialect = rules.Dialect(dialect)
	case "udev_defaults", "keep_processes":
		if on, ok := text.ParseBool(value); !ok {
			return "yes or no"
		} else if key == "keep_processes" {
			c.KeepProcesses = on
		} else {
			c.NoDefaults = !on
		}
	default:
		return c.setPath(key, value)
	}
	return ""
}

func (c *Config) setPath(key, value string) (wanted string) {
	// The 2005 manual's sample file has these two, which its build filled in.
	path := c.system.Top + value
	if rest, ok := strings.CutPrefix(value, "@udevdir@"); ok {
		path = c.system.Dev + rest
	} else if rest, ok := strings.CutPrefix(value, "@configdir@"); ok {
		path = c.system.Etc("udev") + rest
	} else if !strings.HasPrefix(value, "/") || strings.Trim(value, "/") == "" {
		return "an absolute path"
	}
	switch path = strings.TrimRight(path, "/"); key {
	case "udev_root":
		c.Roots.Dev = path
	case "udev_db":
		c.Roots.Run = path
	case "udev_rules":
		c.RulesPath = path
	}
	return ""
}

func parseSignal(s string) unix.Signal {
	if number, err := strconv.ParseUint(s, 10, 7); err == nil && number <= 64 {
		return unix.Signal(number)
	}
	return unix.SignalNum("SIG" + strings.TrimPrefix(s, "SIG"))
}

// ApplyKernelOptions takes udev.* from the kernel's command line, and in an initramfs also rd.udev.*.
func (c *Config) ApplyKernelOptions(line cmdline.Line, log logger.Logger) {
	for _, option := range line {
		name, early := strings.CutPrefix(option.Key, "rd.")
		name, ours := strings.CutPrefix(name, "udev.")
		if !ours || early && !c.inInitramfs() {
			continue
		}
		switch name = strings.ReplaceAll(name, "-", "_"); name {
		case "log_level", "log_priority":
			name = "udev_log"
		case "trace":
			if !line.Bool(option.Key, false) {
				continue
			}
			name, option.Value = "udev_log", "debug"
		case "children_max", "exec_delay", "event_timeout", "timeout_signal", "quiet_time":
		case "blockdev_read_only": // The engine reads it.
			continue
		default:
			log.Warn("unknown kernel option ", option.Key, " is ignored")
			continue
		}
		if wanted := c.Set(name, text.Unquote(option.Value)); wanted != "" {
			log.Warn(Refusal("kernel option "+option.Key, option.Value, wanted))
		}
	}
}

func (c *Config) inInitramfs() bool {
	// Only dracut leaves the file. Otherwise an initramfs shows by the root being in memory.
	var stat unix.Statfs_t
	return rawfs.CWD.Exists(c.Roots.Etc("initrd-release")) ||
		unix.Statfs(c.Roots.Top+"/", &stat) == nil && (uint32(stat.Type) == unix.RAMFS_MAGIC || stat.Type == unix.TMPFS_MAGIC)
}

// RulesDirs returns the places whose content decides which rules apply, the first with the highest priority.
func (c *Config) RulesDirs() []string {
	if c.RulesPath != "" {
		return append(slices.Clip(c.ExtraRulesDirs), c.RulesPath)
	}
	return append(slices.Clip(c.ExtraRulesDirs), c.Roots.Search("udev/rules.d")...)
}

const distributionsFile = "50-udev-default.rules"

// RulesFiles returns the rules that apply, in order. The built-in ones step aside for a distribution's.
func (c *Config) RulesFiles() ([]conffile.File, []conffile.Finding) {
	dirs := c.RulesDirs()
	if c.RulesPath != "" && !rawfs.CWD.Exists(c.RulesPath, "/.") {
		files, findings := conffile.List(c.ExtraRulesDirs, ".rules")
		return append(files, conffile.File{Name: rawfs.Base(c.RulesPath), Path: c.RulesPath}), findings
	}
	if c.RulesPath != "" || c.NoDefaults {
		return conffile.List(dirs, ".rules")
	}
	files, findings := conffile.List(dirs, ".rules", defaults.Rules()...)
	isOurs := func(file conffile.File) bool { return file.Builtin != "" && file.Name == distributionsFile }
	if !slices.ContainsFunc(files, isOurs) && c.HasDistribution() {
		files = slices.DeleteFunc(files, func(file conffile.File) bool { return file.Builtin != "" })
	}
	return files, findings
}

// HasDistribution reports whether a distribution's set of rules is on disk. A mask of its file does not count, unless it hides one.
func (c *Config) HasDistribution() bool {
	return slices.ContainsFunc(c.RulesDirs(), func(dir string) bool {
		var stat unix.Stat_t
		return unix.Stat(dir+"/"+distributionsFile, &stat) == nil && stat.Mode&unix.S_IFMT == unix.S_IFREG
	})
}
