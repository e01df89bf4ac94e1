#!/bin/sh
# Builds, runs and tests udevbox. See ./build.sh help.
set -eu
cd "$(dirname "$0")"

usage() {
	cat <<END
Usage: ./build.sh [COMMAND]

  (none)             Build dist/udevbox and its applet links.
  run [OPTION...]    Show what udevbox would do on this computer. Changes nothing.
  boot               Boot an image in QEMU and show what udevbox made there.
  test [ARG...]      Run the tests. Arguments go to go test, in place of ./...
  test-all [ARG...]  The same with the slow boots: u-root, Debian, dracut, other architectures.
  small              Build dist/small/udevbox, with the build tag "small".
  cross [ARCH...]    Build dist/ARCH/udevbox: $architectures.
  package [ARCH...]  Write archives, .deb files and SHA256SUMS to dist/packages.
  bench [MEASURE]    Measure beside Debian's udev and busybox mdev:
                     Coldplug, Storm or Footprint.

Variables:
  VERSION            What --version prints. Default: from git.
  NAMING_SCHEME      The default network naming scheme, such as v252.
  DIST               Where to write. Default: dist.
  SOURCE_DATE_EPOCH  The time of packaged files. Default: that of the last commit.
END
}

architectures="amd64 386 arm arm64 mips mipsle riscv64 ppc64le s390x"
dist=${DIST:-dist}
version=${VERSION:-$(git describe --tags --always --dirty 2>/dev/null || echo unknown)}
# Builds and tests use the same settings, so that they share compiled packages.
export CGO_ENABLED=0 GOFLAGS="-trimpath -buildvcs=false ${GOFLAGS:-}"

fail() {
	echo "build.sh: $*" >&2
	exit 1
}

# Inlining saves the event path a sixth of its instructions. Elsewhere it only makes the file a tenth larger.
inlining=-gcflags=./...=-l
for package in rules device database event daemon uevent leaf/... internal/queue internal/node; do
	inlining="$inlining -gcflags=./engine/$package="
done

# compile OUTPUT [FLAG...]
compile() {
	link="-s -w -X main.version=$version"
	if [ -n "${NAMING_SCHEME:-}" ]; then
		GOARCH='' go run . netid --diff "$NAMING_SCHEME" "$NAMING_SCHEME" >/dev/null ||
			fail "NAMING_SCHEME=$NAMING_SCHEME is not a naming scheme"
		link="$link -X github.com/udevbox/udevbox/naming.defaultScheme=$NAMING_SCHEME"
	fi
	# shellcheck disable=SC2086 # $inlining is a list of words.
	GOOS=linux go build $inlining -ldflags "$link" -o "$@" .
}

link_applets() {
	for applet in udevd udevadm netid hwdb udev; do
		ln -sf udevbox "$1/$applet"
	done
}

build() {
	compile "$dist/udevbox"
	link_applets "$dist"
}

# Routers have no FPU, and the ARMv5 build runs on every later ARM.
cross() (
	case " $architectures " in
	*" $1 "*) ;;
	*) fail "unknown architecture \"$1\"; choose from $architectures" ;;
	esac
	export GOARCH="$1" GOMIPS=softfloat GOARM="${GOARM:-5}"
	compile "$dist/$1/udevbox"
	echo "$dist/$1/udevbox"
)

debian_architecture() {
	case $1 in
	386) echo i386 ;;
	arm) echo armel ;;
	mipsle) echo mipsel ;;
	ppc64le) echo ppc64el ;;
	*) echo "$1" ;;
	esac
}

# Fixes all that the builder's clock and umask would leave in a tree.
normalize() {
	chmod -R u=rwX,go=rX,a-s "$1"
	find "$1" -exec touch -h -d "@$SOURCE_DATE_EPOCH" {} +
}

archive() {
	name=udevbox-$version-linux-$1
	mkdir "$stage/$name"
	cp -R "$dist/$1/udevbox" initramfs/hooks initramfs/services docs "$stage/$name"
	link_applets "$stage/$name"
	normalize "$stage/$name"
	tar -C "$stage" --sort=name --owner=0 --group=0 --numeric-owner --format=gnu -cf "$packages/$name.tar" "$name"
	gzip -9n "$packages/$name.tar"
}

# The package has no maintainer scripts and no file named udevadm, so installing it changes no boot.
deb() {
	tree=$stage/deb-$1 hooks=initramfs/hooks
	install -D "$dist/$1/udevbox" "$tree/usr/bin/udevbox"
	install -D "$hooks/initramfs-tools/udevbox" "$tree/usr/share/initramfs-tools/hooks/udevbox"
	install -D -m 644 "$hooks/initramfs-tools/default" "$tree/etc/default/udevbox"
	install -D "$hooks/dracut/module-setup.sh" "$tree/usr/lib/dracut/modules.d/99udevbox/module-setup.sh"
	install -D -m 644 -t "$tree/usr/share/doc/udevbox" docs/*.md
	mkdir "$tree/usr/share/udevbox" "$tree/DEBIAN"
	cp -R initramfs/services "$tree/usr/share/udevbox"
	echo /etc/default/udevbox >"$tree/DEBIAN/conffiles"
	case $version in
	v[0-9]* | [0-9]*.*) number=${version#v} ;;
	*) number=0~$version ;;
	esac
	cat >"$tree/DEBIAN/control" <<END
Package: udevbox
Version: $(echo "$number" | tr - +)
Architecture: $(debian_architecture "$1")
Maintainer: The udevbox project <udevbox@users.noreply.github.com>
Installed-Size: $(($(find "$tree" -type f -exec cat {} + | wc -c) / 1024))
Section: admin
Priority: optional
Enhances: initramfs-tools, dracut
Description: Linux device management in one static binary
 Loads drivers, makes the links under /dev and names network interfaces as
 systemd-udevd does. The boot stays as it is until /etc/default/udevbox or
 dracut's configuration switches udevbox on.
END
	normalize "$tree"
	dpkg-deb --root-owner-group -Zxz --build "$tree" "$packages" >/dev/null
}

package() {
	command -v dpkg-deb >/dev/null || fail "package needs dpkg-deb"
	SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || echo 0)}
	export SOURCE_DATE_EPOCH LC_ALL=C
	stage=$(mktemp -d)
	trap 'rm -rf "$stage"' EXIT
	packages=$stage/packages
	mkdir "$packages"
	for arch; do
		cross "$arch" >/dev/null
		archive "$arch"
		deb "$arch"
	done
	(cd "$packages" && sha256sum udevbox* >SHA256SUMS)
	rm -rf "$dist/packages"
	mv "$packages" "$dist/packages"
	cat "$dist/packages/SHA256SUMS"
}

# Tests build and boot udevbox outside go's sight, so no result may come from its cache.
run_tests() {
	[ $# -gt 0 ] || set -- ./...
	UDEVBOX_MISSING=$(mktemp)
	export UDEVBOX_MISSING
	trap 'rm -f "$UDEVBOX_MISSING"' EXIT
	status=0
	go test -count=1 -timeout=60m "$@" || status=$?
	if [ -s "$UDEVBOX_MISSING" ]; then
		echo "Some tests did not run, for lack of:"
		sort -u "$UDEVBOX_MISSING" | sed 's/^/  /'
	fi
	return $status
}

command=${1:-build}
[ $# -eq 0 ] || shift
case $command in
help | -h | --help) usage && exit ;;
esac
command -v go >/dev/null || fail "Go is missing: see https://go.dev/doc/install"

# shellcheck disable=SC2086 # $architectures is a list of words.
case $command in
build) build ;;
run)
	build
	"$dist/udevd" --once --dry-run "$@"
	;;
boot)
	build
	# With CI=true, whatever cannot be fetched is an error that names it.
	UDEVBOX_BINARY=$(realpath "$dist/udevbox") CI=true go test -C initramfs -run '^TestBareBoot$' -show
	;;
test) run_tests "$@" ;;
test-all)
	export UDEVBOX_TEST_ALL=1
	run_tests "$@"
	;;
small)
	compile "$dist/small/udevbox" -tags small
	link_applets "$dist/small"
	;;
cross)
	[ $# -gt 0 ] || set -- $architectures
	for arch; do cross "$arch"; done
	;;
package)
	[ $# -gt 0 ] || set -- $architectures
	package "$@"
	;;
bench) CI=true go test -C initramfs -run '^$' -bench "${1:-.}" -benchtime=1x -timeout=60m ;;
*)
	usage >&2
	fail "unknown command \"$command\""
	;;
esac
