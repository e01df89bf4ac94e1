package udevd

import (
	"github.com/udevbox/udevbox/applets/internal/cli"
	"github.com/udevbox/udevbox/applets/internal/memory"
)

func refuseHugePages() { memory.RefuseHugePages() }

func daemonEnvironment(p *cli.Process) []string { return memory.Environment(p.Getenv) }
