//go:build !386 && !amd64

package host

func processorSignature() (signature string, virtual bool) { return "", false }
