package main

import (
	"context"
	"flag"
	"fmt"
	"os"
	"testing"
)

// A terminal stands in for a test, which the lab reports to. A failure is a message and the end of the program.
type terminal struct {
	testing.TB // nil; it supplies the interface's private method
	scratch    string
}

func newTerminal() *terminal {
	testing.Init() // The lab asks for -short.
	t := &terminal{}
	t.check(flag.CommandLine.Parse(nil))
	t.check(os.Setenv("UDEVBOX_PROGRESS", "1"))
	scratch, err := os.MkdirTemp("", "udevbox-")
	t.check(err)
	t.scratch = scratch
	return t
}

func (t *terminal) check(err error) {
	if err != nil {
		t.Fatal(err)
	}
}

func (t *terminal) exit(code int) {
	_ = os.RemoveAll(t.scratch)
	os.Exit(code)
}

func (t *terminal) Fatal(args ...any) {
	fmt.Fprintln(os.Stderr, "build.sh:", fmt.Sprint(args...))
	t.exit(1)
}

func (t *terminal) Fatalf(format string, args ...any) { t.Fatal(fmt.Sprintf(format, args...)) }
func (t *terminal) Skipf(format string, args ...any)  { t.Fatalf(format, args...) }
func (t *terminal) Skip(args ...any)                  { t.Fatal(args...) }
func (t *terminal) Context() context.Context          { return context.Background() }
func (t *terminal) Helper()                           {}

func (t *terminal) TempDir() string {
	dir, err := os.MkdirTemp(t.scratch, "")
	t.check(err)
	return dir
}
