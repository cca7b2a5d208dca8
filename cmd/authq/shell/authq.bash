# Completion for authq, and of host names for other commands. It needs bash 4.2.
# What the server sends is only ever read into an array, never expanded.

_authq() {
	local line
	COMPREPLY=()
	while IFS= read -r line && [[ $line != :* ]]; do
		COMPREPLY+=("$line")
	done < <(command authq __completeNoDesc "${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null)
}
complete -o default -F _authq authq

declare -gA _authq_previous

_authq_hosts() {
	local previous=${_authq_previous[${1##*/}]-} host=${2##*@} name
	COMPREPLY=()
	if [[ $previous ]]; then
		"$previous" "$@"
	fi
	while IFS= read -r name; do
		COMPREPLY+=("${2%"$host"}$name")
	done < <(command authq hosts -- "$host" 2>/dev/null)
}

# Each command keeps the completion that it had, and gains the host names.
_authq_adopt() {
	local name spec
	for name in ${AUTHQ_HOST_COMMANDS-ssh scp sftp mosh rsync ping traceroute telnet}; do
		if declare -F _completion_loader >/dev/null && ! complete -p "$name" &>/dev/null; then
			_completion_loader "$name" || true
		fi
		spec=$(complete -p "$name" 2>/dev/null) || true
		if [[ $spec =~ -F\ ([^ ]+) && ${BASH_REMATCH[1]} != _authq_hosts ]]; then
			_authq_previous[$name]=${BASH_REMATCH[1]}
		fi
		if [[ $spec == *'-o nospace'* ]]; then
			complete -o default -o nospace -F _authq_hosts "$name"
		else
			complete -o default -F _authq_hosts "$name"
		fi
	done
}
_authq_adopt
