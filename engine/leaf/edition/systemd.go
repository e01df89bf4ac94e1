package edition

// SystemdVersion is the release of systemd whose udev this one stands in for.
const SystemdVersion = "262"
