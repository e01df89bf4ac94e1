// Package roots says where the file systems are. It is the one place that spells their paths.
package roots

// Roots are the directories that udevbox works in, none with a trailing slash.
type Roots struct {
	Sys  string // sysfs
	Dev  string // device nodes and links
	Run  string // the database and sockets
	Proc string // procfs
	// Top is put before the absolute paths of configuration, modules and firmware.
	// It is empty for the running system.
	Top string
}

// Host returns the roots of the running system.
func Host() Roots { return Under("") }

// Under returns the roots of a whole system laid out below dir.
func Under(dir string) Roots {
	return Roots{Sys: dir + "/sys", Dev: dir + "/dev", Run: dir + "/run/udev", Proc: dir + "/proc", Top: dir}
}

// Search returns the directories that may hold the configuration at name, such as "udev/rules.d",
// the one with the highest priority first.
func (r *Roots) Search(name string) []string {
	return []string{
		r.Etc(name), r.Volatile(name), r.Top + "/usr/local/lib/" + name, r.UsrLib(name), r.Lib(name),
	}
}

// Etc returns the path of name among the administrator's files.
func (r *Roots) Etc(name string) string { return r.Top + "/etc/" + name }

// Volatile returns the path of name among the files that last until the next boot.
func (r *Roots) Volatile(name string) string { return r.Top + "/run/" + name }

// UsrLib returns the path of name among the vendor's files.
func (r *Roots) UsrLib(name string) string { return r.Top + "/usr/lib/" + name }

// Lib is UsrLib for systems that keep /lib apart from /usr.
func (r *Roots) Lib(name string) string { return r.Top + "/lib/" + name }
