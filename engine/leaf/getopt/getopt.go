// Package getopt parses GNU-style command lines and prints their help.
package getopt

import (
	"errors"
	"slices"
	"strings"

	"github.com/udevbox/udevbox/engine/leaf/text"
)

// Option describes one option.
type Option struct {
	Name  string // the long form, without dashes
	Short byte   // 0 for none
	// Yields marks a later addition. An abbreviation that also fits another option keeps meaning that one.
	Yields bool
	// Value names the option's value in the help. It is empty for a switch,
	// and in brackets for a value that may be left out.
	Value string
	Help  string // empty for an old spelling that the help leaves out
}

// Command describes a command line. Every command takes --help, and -h unless an option claims that letter.
type Command struct {
	Name     string // as typed, such as "udevadm info"
	Usage    string // what follows the name
	About    string
	Options  []Option
	Examples string // lines, indented by the help
	// InOrder ends the options at the first operand, for commands that pass the rest on.
	InOrder bool
}

// Given is an option as it was found, under its long name.
type Given struct{ Name, Value string }

// Line is a parsed command line.
type Line struct {
	Options  []Given // in the order given
	Operands []string
}

// Lookup returns the last value given for an option.
func (l *Line) Lookup(name string) (string, bool) {
	for i := len(l.Options) - 1; i >= 0; i-- {
		if l.Options[i].Name == name {
			return l.Options[i].Value, true
		}
	}
	return "", false
}

// Has reports whether an option was given.
func (l *Line) Has(name string) bool {
	_, ok := l.Lookup(name)
	return ok
}

// Get returns the last value given for an option, or "".
func (l *Line) Get(name string) string {
	value, _ := l.Lookup(name)
	return value
}

// All returns every value given for an option.
func (l *Line) All(name string) []string {
	var values []string
	for _, given := range l.Options {
		if given.Name == name {
			values = append(values, given.Value)
		}
	}
	return values
}

var help = Option{Name: "help", Short: 'h', Help: "Show this help"}

// WithVersion returns a copy of c that takes --version, and -V unless an option claims that letter.
func (c *Command) WithVersion(help string) *Command {
	whole := *c
	if !slices.ContainsFunc(c.Options, func(o Option) bool { return o.Name == "version" }) {
		whole.Options = append(slices.Clip(c.Options), Option{Name: "version", Short: 'V', Help: help})
	}
	return &whole
}

// Parse reads args, which do not include the command's name. It takes "--name=value", "--name value",
// any unambiguous start of a name, "-abc", "-xvalue", options after operands, and "--".
func (c *Command) Parse(args []string) (Line, error) {
	p := parser{command: c, args: args}
	for len(p.args) > 0 {
		arg := p.args[0]
		p.args = p.args[1:]
		var err error
		switch {
		case arg == "--":
			p.takeOperands()
		case strings.HasPrefix(arg, "--"):
			err = p.long(arg[2:])
		case len(arg) > 1 && arg[0] == '-':
			err = p.short(arg[1:])
		default:
			if p.line.Operands = append(p.line.Operands, arg); c.InOrder {
				p.takeOperands()
			}
		}
		if err != nil {
			return Line{}, err
		}
	}
	return p.line, nil
}

type parser struct {
	command *Command
	args    []string
	line    Line
}

func (p *parser) takeOperands() {
	p.line.Operands, p.args = append(p.line.Operands, p.args...), nil
}

func (p *parser) long(word string) error {
	name, value, hasValue := strings.Cut(word, "=")
	option, err := p.command.findLong(name)
	if err != nil {
		return err
	}
	if hasValue && option.Value == "" {
		return errors.New("option --" + option.Name + " takes no value")
	}
	return p.add(option, value, hasValue)
}

func (p *parser) short(letters string) error {
	for i := range len(letters) {
		option := p.command.findShort(letters[i])
		if option == nil {
			message := "unknown option -" + letters[i:i+1]
			if _, err := p.command.findLong(letters); err == nil {
				return errors.New(message + "; did you mean --" + letters + "?")
			}
			return errors.New(message + "; see " + p.command.Name + " --help")
		}
		if option.Value != "" {
			return p.add(option, letters[i+1:], i+1 < len(letters))
		}
		p.line.Options = append(p.line.Options, Given{Name: option.Name})
	}
	return nil
}

func (p *parser) add(option *Option, value string, hasValue bool) error {
	if !hasValue && option.Value != "" && option.Value[0] != '[' {
		if len(p.args) == 0 {
			return errors.New("option --" + option.Name + " needs a value: " + option.Value)
		}
		value, p.args = p.args[0], p.args[1:]
	}
	p.line.Options = append(p.line.Options, Given{option.Name, value})
	return nil
}

// option returns the options by number, with --help after the last.
func (c *Command) option(i int) *Option {
	if i == len(c.Options) {
		return &help
	}
	return &c.Options[i]
}

func (c *Command) findShort(letter byte) *Option {
	for i := range len(c.Options) + 1 {
		if option := c.option(i); option.Short == letter {
			return option
		}
	}
	return nil
}

func (c *Command) findLong(name string) (*Option, error) {
	for i := range len(c.Options) + 1 {
		if option := c.option(i); option.Name == name {
			return option, nil
		}
	}
	var found *Option
	var names, starting []string
	claims := 0 // by options that do not yield
	for i := range len(c.Options) + 1 {
		option := c.option(i)
		names = append(names, option.Name)
		if !strings.HasPrefix(option.Name, name) {
			continue
		}
		if starting = append(starting, option.Name); !option.Yields {
			found, claims = option, claims+1
		} else if found == nil {
			found = option
		}
	}
	if len(starting) == 1 || claims == 1 {
		return found, nil
	} else if len(starting) > 1 {
		return nil, errors.New("option --" + name + " is ambiguous: --" + strings.Join(starting, ", --"))
	} else if near := text.Nearest(name, names); near != "" {
		return nil, errors.New("unknown option --" + name + "; did you mean --" + near + "?")
	}
	return nil, errors.New("unknown option --" + name + "; see " + c.Name + " --help")
}

// Help returns the text for --help.
func (c *Command) Help() string {
	const column = 32
	out := "Usage: " + c.Name + " " + c.Usage + "\n\n" + c.About + "\n\nOptions:\n"
	for i := range len(c.Options) + 1 {
		option := c.option(i)
		if option.Help == "" {
			continue
		}
		left := "      --" + option.Name
		if option.Short != 0 && c.findShort(option.Short) == option {
			left = "  -" + string(rune(option.Short)) + ", --" + option.Name
		}
		if value, optional := strings.CutPrefix(option.Value, "["); optional {
			left += "[=" + value
		} else if value != "" {
			left += "=" + value
		}
		if len(left) > column-2 {
			out, left = out+left+"\n", ""
		}
		out += left + strings.Repeat(" ", column-len(left)) + option.Help + "\n"
	}
	if c.Examples != "" {
		out += "\nExamples:\n  " + strings.ReplaceAll(strings.TrimSpace(c.Examples), "\n", "\n  ") + "\n"
	}
	return out
}
