package sgio

import "github.com/udevbox/udevbox/engine/internal/builtin/ident"

const senseSize = 32

// Sense keys.
const (
	RecoveredError = 0x1
	IllegalRequest = 0x5
	UnitAttention  = 0x6
)

// Result says how a command ended.
type Result struct {
	Err                  error // why the kernel did not send it
	Status, Host, Driver uint8 // from the device, the adapter and the kernel's driver; 0 is success
	Sense                [senseSize]byte
}

// OK reports whether the command succeeded with nothing to remark.
func (r *Result) OK() bool { return r.Err == nil && r.Status|r.Host|r.Driver == 0 }

// Reason returns the sense key, the additional code and its qualifier, from either format of sense data.
func (r *Result) Reason() (key, code, qualifier byte) {
	switch r.Sense[0] & 0x7f {
	case 0x70, 0x71:
		return r.Sense[2] & 0xf, r.Sense[12], r.Sense[13]
	case 0x72, 0x73:
		return r.Sense[1] & 0xf, r.Sense[2], r.Sense[3]
	}
	return 0, 0, 0
}

// String describes a failure.
func (r *Result) String() string {
	if r.Err != nil {
		return r.Err.Error()
	}
	key, code, qualifier := r.Reason()
	return "status " + hex(r.Status) + ", adapter " + hex(r.Host) + ", sense " + hex(key) + "/" + hex(code) + "/" + hex(qualifier)
}

func hex(b byte) string { return ident.Hex(uint64(b), 2) }
