#!/bin/sh
# Builds, runs and tests udevbox. See ./build.sh help.
set -eu
cd "$(dirname "$0")"

usage() {
	cat <<END
Usage: ./build.sh [COMMAND]

  (none)             Build dist/udevbox and its applet links.
  run [OPTION...]    Show what udevbox would do on this computer. Changes nothing.
  boot [--shell]     Boot a sample machine in QEMU and show what udevbox made there.
                     With --shell, stay in it.
  fetch              Fetch Debian's kernel, modules and busybox into dist/debian.
  image OPTION...    Build an initramfs. See ./build.sh image --help.
  u-root OPTION...   Build dist/u-root.cpio.gz. It takes the options of image.
  test [ARG...]      Run the tests. Arguments go to go test, in place of ./...
  test-all [ARG...]  The same with the slow boots: u-root, Debian, dracut, other architectures.
  small              Build dist/small/udevbox, with the build tag "small".
  cross [ARCH...]    Build udevbox, small/udevbox and overlay.tar.gz in dist/ARCH, for
                     $architectures.
  package [ARCH...]  Write archives, .deb files and SHA256SUMS to dist/packages.
  bench [MEASURE]    Measure beside Debian 13's udev and busybox mdev:
                     TimeToRoot, Coldplug, Storm or Footprint.

Variables:
  VERSION            What --version prints. Default: from git.
  NAMING_SCHEME      The default network naming scheme, such as v252.
  DIST               Where to write. Default: dist.
  SOURCE_DATE_EPOCH  The time of packaged files. Default: that of the last commit.
  SMALL_FOR          The architectures for which cross makes the small build. Default: all.
  UROOT_COMMANDS     The commands in the u-root image. Default: ./cmds/core/*
END
}

architectures="amd64 386 arm arm64 mips mipsle riscv64 ppc64le s390x"
dist=${DIST:-dist}
version=${VERSION:-$(git describe --tags --always --dirty 2>/dev/null || echo unknown)}
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || echo 0)}
export SOURCE_DATE_EPOCH
# Builds and tests use the same settings, so that they share compiled packages.
export CGO_ENABLED=0 GOFLAGS="-trimpath -buildvcs=false ${GOFLAGS:-}"

fail() {
	echo "build.sh: $*" >&2
	exit 1
}

# Inlining saves the event path a sixth of its instructions, and the module decompressors most of theirs.
# Elsewhere it only makes the file a tenth larger.
inlining=
for package in ./... fmt os reflect regexp/syntax; do
	inlining="$inlining -gcflags=$package=-l"
done
for package in rules device database event daemon uevent leaf/... internal/queue internal/node \
	internal/builtin/kmod/unpack internal/digest; do
	inlining="$inlining -gcflags=./engine/$package="
done

module=github.com/udevbox/udevbox

# compile OUTPUT [FLAG...]
compile() {
	case $(go env GOARCH) in # Less padding between functions saves 90 KiB.
	amd64 | 386) alignment=1 ;;
	*) alignment=4 ;;
	esac
	link="-s -w -funcalign=$alignment -X main.version=$version"
	if [ -n "${NAMING_SCHEME:-}" ]; then
		GOARCH='' go run . netid --diff "$NAMING_SCHEME" "$NAMING_SCHEME" >/dev/null ||
			fail "NAMING_SCHEME=$NAMING_SCHEME is not a naming scheme"
		link="$link -X $module/naming.defaultScheme=$NAMING_SCHEME"
	fi
	# shellcheck disable=SC2086 # $inlining is a list of words.
	GOOS=linux go build $inlining -ldflags "$link" -o "$@" .
}

# compile_small OUTPUT is "go build -tags small", with four savings that change no behaviour.
compile_small() (
	mkdir -p "$(dirname "$1")"
	output=$(cd "$(dirname "$1")" && pwd)/$(basename "$1")

	# No inlining, not even in the standard library: 160 KiB. No code that tries slices on the stack first: 20 KiB.
	inlining='' gcflags=all=-l
	if go tool compile -d help | grep -q variablemakethreshold; then
		gcflags="$gcflags -d=variablemakethreshold=0"
	fi

	# Go's older garbage collector, for as long as Go has it: 44 KiB. The newer one pays only on large heaps.
	experiment=${GOEXPERIMENT:+$GOEXPERIMENT,}nogreenteagc
	if GOEXPERIMENT=$experiment go list runtime >/dev/null 2>&1; then
		export GOEXPERIMENT="$experiment"
	fi

	# The table for stack traces has the import path in every function's name, so a copy with a short one saves 56 KiB.
	copy=$(mktemp -d)
	trap 'rm -rf "$copy"' EXIT
	cp -R go.mod go.sum main.go applets engine hwdb link naming "$copy"
	cd "$copy"
	find . \( -name '*.go' -o -name go.mod \) -exec sed -i "s,$module,udevbox," {} +
	module=udevbox
	compile "$output" -tags small -gcflags="$gcflags"
)

compile_builder() {
	# shellcheck disable=SC2086 # With the same flags, it shares udevbox's compiled packages.
	GOOS=linux go build $inlining -ldflags "-s -w -X main.version=$version" -o "$1" ./initramfs/cmd/mkimage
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

# target ARCH makes the builds that follow for that architecture.
# Routers have no FPU, and the ARMv5 build runs on every later ARM.
target() {
	case " $architectures " in
	*" $1 "*) ;;
	*) fail "unknown architecture \"$1\"; choose from $architectures" ;;
	esac
	export GOARCH="$1" GOMIPS=softfloat GOARM="${GOARM:-5}"
}

cross() (
	target "$1"
	compile "$dist/$1/udevbox"
	case " ${SMALL_FOR-$1} " in
	*" $1 "*)
		compile_small "$dist/$1/small/udevbox"
		initramfs/overlay/make.sh "$dist/$1/small/udevbox" "$dist/$1/overlay.tar.gz"
		;;
	esac
	echo "$dist/$1/udevbox"
)

# image OPTION... builds udevbox for GOARCH, and runs the image builder with it.
image() {
	arch=$(go env GOARCH) binary=$dist/udevbox
	if [ "$arch" = "$(go env GOHOSTARCH)" ]; then
		build
	else
		binary=$dist/$arch/udevbox
		(target "$arch" && compile "$binary")
	fi
	(unset GOARCH && compile_builder "$dist/udevbox-mkimage")
	"$dist/udevbox-mkimage" --verbose --arch="$arch" --binary="$binary" "$@"
}

# u_root_base OUTPUT has u-root build its own image, whose init runs udevd and then a shell.
# The shell is part of the uinit command: when that ends, the kernel hangs up the terminal that init keeps for a later one.
u_root_base() (
	echo "Building u-root, which takes a few minutes. It is kept for the next time."
	stage=$(mktemp -d)
	trap 'rm -rf "$stage"' EXIT
	go mod download github.com/u-root/u-root
	(
		# In its own module, u-root finds all that it needs, at the versions that it was released with.
		cd "$(go list -m -f '{{.Dir}}' github.com/u-root/u-root)"
		GOARCH='' go build -o "$stage/u-root" .
		set -f
		# shellcheck disable=SC2086 # It is a list of words.
		GOROOT=$(go env GOROOT) GOMIPS=softfloat GOARM="${GOARM:-5}" "$stage/u-root" -o "$stage/base" \
			-uinitcmd='gosh -c "udevd --once; gosh"' $u_root_commands 2>"$stage/log" || fail "u-root failed: $(cat "$stage/log")"
	)
	gzip -n "$stage/base"
	mv "$stage/base.gz" "$1"
)

# u_root OPTION... appends udevbox and the chosen modules to u-root's image.
u_root() {
	[ $# -gt 0 ] || fail "u-root needs the modules to take, such as --module-dir=/lib/modules/$(uname -r) --kinds=storage,net; see docs/u-root.md"
	u_root_commands=${UROOT_COMMANDS:-./cmds/core/*}
	base=$dist/u-root-base-$({ echo "$u_root_commands" && go env GOVERSION GOARCH GOARM && go list -m github.com/u-root/u-root; } | cksum | cut -d' ' -f1).gz
	case " $* " in
	*" --help "* | *" -h "*) image --help && return ;;
	esac
	if [ ! -e "$base" ]; then
		image --overlay "$@" "$base.draft" >/dev/null # A mistake in the options shows before the long wait.
		rm "$base.draft"
		u_root_base "$base"
	fi
	image --base="$base" --applets=modprobe --gzip "$@" "$dist/u-root.cpio.gz"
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
	"$dist/udevd" --once --dry-run --summary "$@"
	;;
boot)
	echo "Building udevbox."
	build
	go run ./initramfs/internal/cmd/demo boot "$dist/udevbox" "$@"
	;;
fetch) GOARCH='' go run ./initramfs/internal/cmd/demo fetch "$dist/debian" ;;
image) image "$@" ;;
u-root) u_root "$@" ;;
test) run_tests "$@" ;;
test-all)
	export UDEVBOX_TEST_ALL=1
	run_tests "$@"
	;;
small)
	compile_small "$dist/small/udevbox"
	link_applets "$dist/small"
	;;
cross)
	[ $# -gt 0 ] || set -- $architectures
	for arch; do cross "$arch"; done
	;;
package)
	[ $# -gt 0 ] || set -- $architectures
	. initramfs/internal/packaging/package.sh
	package "$@"
	;;
bench) CI=true go test -C initramfs -run '^$' -bench "${1:-.}" -benchtime=1x -timeout=60m ;;
*)
	usage >&2
	fail "unknown command \"$command\""
	;;
esac
