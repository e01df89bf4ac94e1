// Package naming computes the predictable names of network interfaces, as systemd's net_id does.
package naming
