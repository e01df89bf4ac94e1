package device

// AssumeAttr makes d read an attribute as value until ForgetAttrs, for asking "what if". It changes no file.
func (d *Device) AssumeAttr(name, value string) { d.attrs.Set(name, value) }
