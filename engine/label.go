package engine

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/udevbox/udevbox/engine/leaf/text"
)

// WaitForLabel waits until a disk or partition with that file system label has been handled, and returns its node,
// such as "/dev/sda2". Of several, it returns the one that has the link in /dev/disk/by-label.
//
// When ctx ends first, the error wraps the context's and lists the labels that there are.
func WaitForLabel(ctx context.Context, label string) (node string, err error) {
	return waitForLabel(ctx, configuredRoots().Dev+"/disk/by-label", label)
}

// waitForLabel looks now and then, since neither a hotplug helper nor a daemon in another network namespace can be heard.
func waitForLabel(ctx context.Context, dir, label string) (string, error) {
	if label == "" || label == "." || label == ".." {
		return "", fmt.Errorf("no link can have the label %q", label)
	}
	for ticks := time.Tick(20 * time.Millisecond); ; {
		node, err := filepath.EvalSymlinks(dir + "/" + text.Encode(label))
		if !errors.Is(err, os.ErrNotExist) {
			return node, err
		}
		select {
		case <-ticks:
		case <-ctx.Done():
			var labels []string
			links, _ := os.ReadDir(dir) // It is made with the first link.
			for _, link := range links {
				labels = append(labels, link.Name())
			}
			return "", fmt.Errorf("no disk has the label %q (%s has %v): %w", label, dir, labels, ctx.Err())
		}
	}
}
