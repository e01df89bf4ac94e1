# shellcheck shell=sh disable=SC2154
# The command "./build.sh package". build.sh reads this file, and gives it its functions and variables.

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

# notice TITLE DIRECTORY prints the licence files of Go or of a module.
notice() {
	printf '\n\n======== %s ========\n\n' "$1"
	files=$(find "$2/" -maxdepth 1 -type f \( -name 'LICEN[CS]E*' -o -name 'COPYING*' -o -name 'NOTICE*' -o -name PATENTS \) | sort)
	if [ -z "$files" ] && [ "$1" = Go ]; then # A distribution's Go keeps its licence with its documentation.
		files=$(ls /usr/share/doc/golang-*-go/copyright /usr/share/licenses/go*/LICENSE 2>/dev/null | tail -n 1)
	fi
	[ -n "$files" ] || fail "$1 has no licence file in $2, and the packages must carry its notice"
	echo "$files" | while read -r file; do cat "$file"; done
}

notices() {
	echo "udevbox and its image builder contain the following software, under the terms given here."
	echo "Those terms cover only that software."
	notice Go "$(go env GOROOT)"
	GOOS=linux go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}} {{.Dir}}{{end}}{{end}}' . ./initramfs/cmd/mkimage >"$stage/modules"
	sort -u "$stage/modules" | while read -r module dir; do notice "$module" "$dir"; done
}

# Prints the source files that the manual sends its reader to: the target of each link, and each other path
# that holds no Go code.
files_in_the_manual() {
	{
		grep -ohE '\]\(\.\./[^)#]+' docs/*.md | cut -c6-
		grep -ohE '\]\([^)#:]+' README.md | cut -c3-
		grep -ohE '(^|[ `])(engine|initramfs|link)/[A-Za-z0-9_./-]*[A-Za-z0-9]' README.md docs/*.md | tr -d ' `' |
			while read -r path; do [ -n "$(find "$path" -name '*.go' 2>/dev/null)" ] || echo "$path"; done
	} | sort -u | while read -r path; do [ ! -e "$path" ] || echo "$path"; done
}

# Lays out what is the same for all architectures. The manual keeps its place among the files that it names.
documents() {
	mkdir "$stage/doc" "$stage/host"
	{ printf '%s\n' README.md docs initramfs/hooks initramfs/services && files_in_the_manual; } >"$stage/files"
	tar -cf "$stage/files.tar" --hard-dereference -T "$stage/files"
	tar -xf "$stage/files.tar" -C "$stage/doc"
	notices >"$stage/doc/THIRD-PARTY-NOTICES"
	(
		unset GOARCH
		compile "$stage/host/udevbox"
		compile_builder "$stage/host/udevbox-mkimage"
		go run ./initramfs/internal/cmd/manpages "$stage/host/udevbox" "$stage/host/udevbox-mkimage" "$stage/man/man8"
	)
}

archive() {
	name=udevbox-$version-linux-$1
	cp -R "$stage/doc" "$stage/$name"
	cp -R "$dist/$1/udevbox" "$dist/$1/udevbox-mkimage" "$dist/$1/small" "$stage/man" "$stage/$name"
	link_applets "$stage/$name"
	ln -s initramfs/hooks initramfs/services "$stage/$name"
	normalize "$stage/$name"
	tar -C "$stage" --sort=name --owner=0 --group=0 --numeric-owner --format=gnu -cf "$packages/$name.tar" "$name"
	gzip -9n "$packages/$name.tar"
}

# The package has no maintainer scripts and no file named udevadm, so installing it changes no boot.
deb() {
	tree=$stage/deb-$1 hooks=initramfs/hooks
	install -D -t "$tree/usr/bin" "$dist/$1/udevbox" "$dist/$1/udevbox-mkimage"
	install -D "$hooks/initramfs-tools/udevbox" "$tree/usr/share/initramfs-tools/hooks/udevbox"
	install -D -m 644 "$hooks/initramfs-tools/default" "$tree/etc/default/udevbox"
	install -D "$hooks/dracut/module-setup.sh" "$tree/usr/lib/dracut/modules.d/99udevbox/module-setup.sh"
	install -D -m 644 docs/completion/udevadm.bash "$tree/usr/share/bash-completion/completions/udevbox"
	mkdir "$tree/usr/share/udevbox" "$tree/usr/share/doc" "$tree/DEBIAN"
	cp -R "$stage/doc" "$tree/usr/share/doc/udevbox"
	cp -R "$stage/man" "$tree/usr/share"
	gzip -9n "$tree"/usr/share/man/man8/*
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
	export LC_ALL=C
	unset SMALL_FOR # Every package has the small build.
	stage=$(mktemp -d)
	trap 'rm -rf "$stage"' EXIT
	packages=$stage/packages
	mkdir "$packages"
	documents
	for arch; do
		cross "$arch" >/dev/null
		(target "$arch" && compile_builder "$dist/$arch/udevbox-mkimage")
		archive "$arch"
		deb "$arch"
		cp "$dist/$arch/overlay.tar.gz" "$packages/udevbox-$version-overlay-$arch.tar.gz"
	done
	(cd "$packages" && sha256sum udevbox* >SHA256SUMS)
	rm -rf "$dist/packages"
	mv "$packages" "$dist/packages"
	cat "$dist/packages/SHA256SUMS"
}
