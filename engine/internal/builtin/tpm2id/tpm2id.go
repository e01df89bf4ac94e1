// Package tpm2id is the tpm2_id builtin, which asks a TPM 2.0 chip who made it and what firmware it runs.
package tpm2id

import (
	"encoding/binary"
	"errors"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/udevbox/udevbox/engine/internal/builtin"
	"github.com/udevbox/udevbox/engine/leaf/edition"
	"github.com/udevbox/udevbox/engine/leaf/rawfs"
)

// The chip's fixed properties, counted from TPM_PT_FAMILY_INDICATOR (TPM 2.0 Library, part 2).
const (
	family = iota
	level
	revision
	dayOfYear
	year
	manufacturer
	vendorString // four of them
	model        = iota + 3
	firmwareHigh
	firmwareLow
	propertyCount
)

const (
	firstProperty = 0x100
	tagNoSessions = 0x8001
	getCapability = 0x17a
	tpmProperties = 6
)

type properties [propertyCount]uint32

// Run is "tpm2_id identify". It sets ID_TPM2_MANUFACTURER, ID_TPM2_VENDOR_STRING and ID_TPM2_MODALIAS.
func Run(c *builtin.Call) error {
	switch {
	case edition.Small:
		return errors.New("it" + edition.LeftOut)
	case len(c.Args) != 1 || c.Args[0] != "identify":
		return errors.New("its one argument must be \"identify\"")
	case c.Replay:
		return builtin.ErrNoResult
	case c.Device.Subsystem() != "tpmrm" && c.Device.Subsystem() != "tpm" || c.Device.DevNode() == "":
		// The question is a write, which would damage any other device.
		return errors.New("the device is not a TPM")
	}
	var p properties
	response, err := ask(c.Device.DevNode())
	if err == nil {
		err = p.parse(response)
	}
	if err != nil {
		return errors.New("cannot identify " + c.Device.DevNode() + ": " + err.Error())
	}
	p.export(c.Set)
	return nil
}

// ask sends TPM2_GetCapability, which changes nothing in the chip, and returns the response.
func ask(node string) ([]byte, error) {
	fd, err := unix.Open(node, unix.O_RDWR|unix.O_NOCTTY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	defer rawfs.Close(fd)
	const commandSize = 22
	command := binary.BigEndian.AppendUint16(nil, tagNoSessions)
	for _, word := range []uint32{commandSize, getCapability, tpmProperties, firstProperty, propertyCount} {
		command = binary.BigEndian.AppendUint32(command, word)
	}
	if _, err = unix.Write(fd, command); err != nil {
		return nil, err
	}
	response := make([]byte, 512)
	n, err := unix.Read(fd, response)
	return response[:max(n, 0)], err
}

func (p *properties) parse(response []byte) error {
	// A response has a tag, its size and a code. Then come a flag, the capability, a count, and pairs of key and value.
	const codeAt, capabilityAt, countAt, pairsAt, pairSize = 6, 11, 15, 19, 8
	word := func(offset int) uint32 { return binary.BigEndian.Uint32(response[offset:]) }
	if len(response) >= codeAt+4 && word(codeAt) != 0 {
		return errors.New("the chip answers with error 0x" + strconv.FormatUint(uint64(word(codeAt)), 16))
	}
	if len(response) < pairsAt || word(capabilityAt) != tpmProperties || word(countAt) > uint32(len(response)-pairsAt)/pairSize {
		return errors.New("the chip's response is malformed")
	}
	for i := range int(word(countAt)) {
		pair := pairsAt + i*pairSize
		if index := word(pair) - firstProperty; index < propertyCount {
			p[index] = word(pair + 4)
		}
	}
	return nil
}

func (p *properties) export(set func(key, value string)) {
	maker, vendor := characters(p[manufacturer]), characters(p[vendorString:model]...)
	if maker != "" {
		set("ID_TPM2_MANUFACTURER", maker)
	}
	if vendor != "" {
		set("ID_TPM2_VENDOR_STRING", vendor)
	}
	decimal := func(n uint32) string { return strconv.FormatUint(uint64(n), 10) }
	set("ID_TPM2_MODALIAS", "fi"+characters(p[family])+":lv"+decimal(p[level])+
		":rv"+decimal(p[revision]/100)+"."+decimal(p[revision]%100)+":sy"+decimal(p[year])+":sd"+decimal(p[dayOfYear])+
		":mf"+maker+":vs"+vendor+":ty"+strconv.FormatUint(uint64(p[model]), 16)+
		":fw"+decimal(p[firmwareHigh]>>16)+"."+decimal(p[firmwareHigh]&0xffff)+"."+decimal(p[firmwareLow])+":")
}

// characters reads words as text, without its padding and with "_" for all but visible ASCII.
func characters(words ...uint32) string {
	var text []byte
	for _, word := range words {
		text = binary.BigEndian.AppendUint32(text, word)
	}
	text = text[:len(strings.TrimRight(string(text), " \x00"))]
	for i, c := range text {
		if c <= ' ' || c > '~' {
			text[i] = '_'
		}
	}
	return string(text)
}
