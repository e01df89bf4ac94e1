# Bash completion for udevadm and udevbox. Source it, or install it in
# /usr/share/bash-completion/completions under either name.
# Verbs and options come from --help, so they are those of the installed program.

_udevadm_options() {
	"$@" --help 2>/dev/null | sed -n 's/^  \(-., \|    \)\(--[a-z-]*=\{0,1\}\).*/\2/p'
}

_udevadm_subsystems() {
	local dir
	for dir in /sys/class/* /sys/bus/*; do echo "${dir##*/}"; done
}

# _udevadm_complete WORD... completes the arguments of the udevadm that those words run.
_udevadm_complete() {
	local current=${COMP_WORDS[COMP_CWORD]} option=${COMP_WORDS[COMP_CWORD - 1]}
	local verb word choices
	for word in "${COMP_WORDS[@]:$#:COMP_CWORD-$#}"; do
		[[ $word == -* ]] || { verb=$word; break; }
	done
	# Bash makes a word of the "=" in --option=value.
	if [[ $current == = ]]; then
		current=
	elif [[ $option == = ]]; then
		option=${COMP_WORDS[COMP_CWORD - 2]}
	fi

	case $verb:$option:$current in
	:*:-*) choices=$(_udevadm_options "$@") ;;
	:*) choices=$("$@" --help | sed -n '/^Verbs/,/^$/s/^  \([a-z-]*\) .*/\1/p') ;;
	*:*:-*) choices=$(_udevadm_options "$@" "$verb") ;;
	*:--action:* | trigger:--type:* | info:--query:*) choices=$("$@" "$verb" "$option=help") ;;
	test-builtin:test-builtin:*) choices=$("$@" "$verb" --help | sed -n 's/^Builtins: //p') ;;
	cat:cat:* | explain:/*:*) choices=$("$@" cat --tldr 2>/dev/null | sed -n 's|^# .*/||p') ;;
	*:--json:*) choices='pretty short off' ;;
	*:--resolve-names:*) choices='early late never' ;;
	*:--log-level:*) choices='emerg alert crit err warning notice info debug' ;;
	*:--trace:* | *:--initialized:*) choices='yes no' ;;
	*:--subsystem-*match:* | *:--prioritized-subsystem:*) choices=$(_udevadm_subsystems) ;;
	list:--snapshot:*) ;;
	list:*:*) choices='disks net usb pci serial input missing' ;;
	esac
	_udevadm_offer "$choices" "$current"
}

# With no choices, Bash completes file names, which is what devices are.
_udevadm_offer() {
	mapfile -t COMPREPLY < <(compgen -W "$1" -- "$2")
	if [[ ${COMPREPLY[*]} == *= ]]; then compopt -o nospace 2>/dev/null; fi
	return 0
}

_udevadm() { _udevadm_complete "${COMP_WORDS[0]}"; }

_udevbox() {
	local program=${COMP_WORDS[0]} applet=${COMP_WORDS[1]} current=${COMP_WORDS[COMP_CWORD]}
	if ((COMP_CWORD == 1)); then
		_udevadm_offer "$("$program" --list) --install --list --version --help" "$current"
	elif [[ $applet == udevadm ]]; then
		_udevadm_complete "$program" udevadm
	elif [[ $applet != -* && $current == -* ]]; then
		_udevadm_offer "$(_udevadm_options "$program" "$applet")" "$current"
	fi
}

complete -o default -F _udevadm udevadm
complete -o default -F _udevbox udevbox
