# Bash completion for udevadm. Source it, or install it as
# /usr/share/bash-completion/completions/udevadm.
# Verbs and options come from --help, so they are those of the installed program.

_udevadm_options() {
	"$@" --help 2>/dev/null | sed -n 's/^  \(-., \|    \)\(--[a-z-]*=\{0,1\}\).*/\2/p'
}

_udevadm_subsystems() {
	local dir
	for dir in /sys/class/* /sys/bus/*; do echo "${dir##*/}"; done
}

_udevadm() {
	local program=${COMP_WORDS[0]} current=${COMP_WORDS[COMP_CWORD]} option=${COMP_WORDS[COMP_CWORD - 1]}
	local verb word choices
	for word in "${COMP_WORDS[@]:1:COMP_CWORD-1}"; do
		[[ $word == -* ]] || { verb=$word; break; }
	done
	# Bash makes a word of the "=" in --option=value.
	if [[ $current == = ]]; then
		current=
	elif [[ $option == = ]]; then
		option=${COMP_WORDS[COMP_CWORD - 2]}
	fi

	case $verb:$option:$current in
	:*:-*) choices=$(_udevadm_options "$program") ;;
	:*) choices=$("$program" --help | sed -n '/^Verbs/,$s/^  \([a-z-]*\) .*/\1/p') ;;
	*:*:-*) choices=$(_udevadm_options "$program" "$verb") ;;
	*:--action:* | trigger:--type:* | info:--query:*) choices=$("$program" "$verb" "$option=help") ;;
	test-builtin:test-builtin:*) choices=$("$program" "$verb" --help | sed -n 's/^Builtins: //p') ;;
	cat:cat:* | explain:/*:*) choices=$("$program" cat --tldr 2>/dev/null | sed -n 's|^# .*/||p') ;;
	*:--json:*) choices='pretty short off' ;;
	*:--resolve-names:*) choices='early late never' ;;
	*:--log-level:*) choices='emerg alert crit err warning notice info debug' ;;
	*:--trace:* | *:--initialized:*) choices='yes no' ;;
	*:--subsystem-*match:* | *:--prioritized-subsystem:*) choices=$(_udevadm_subsystems) ;;
	esac
	# With no choices, Bash completes file names, which is what devices are.
	mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$current")
	if [[ ${COMPREPLY[*]} == *= ]]; then compopt -o nospace 2>/dev/null; fi
	return 0
}

complete -o default -F _udevadm udevadm
