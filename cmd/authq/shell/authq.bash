# Completion for authq, and of host names for other commands. It needs bash 4.2.
# What the server sends is only ever read into an array, never expanded.

# Bash also breaks words at : = and @, so they are taken from the line itself.
_authq_split() {
	local line=${COMP_LINE:0:COMP_POINT}
	read -ra _authq_words <<<"$line"
	[[ $line != *[[:space:]] ]] || _authq_words+=("")
}

# Reads whole words, and offers the part that stands in for $1, which bash will replace.
_authq_offer() {
	local line kept=${_authq_words[-1]%"$1"}
	while IFS= read -r line && [[ $line != :* ]]; do
		COMPREPLY+=("${line#"$kept"}")
	done
}

_authq() {
	local -a _authq_words
	local server=${AUTHQ_SERVER-}
	_authq_split
	[[ ! $COMP_LINE =~ \ (--server[=\ ]+|@)([^ ]+) ]] || server=${BASH_REMATCH[2]} # it may stand after the cursor
	COMPREPLY=()
	_authq_offer "$2" < <(AUTHQ_SERVER=$server command authq __completeNoDesc "${_authq_words[@]:1}" 2>/dev/null)
}
complete -o default -F _authq authq

declare -gA _authq_previous

_authq_hosts() {
	local previous=${_authq_previous[${1##*/}]-} before name
	local -a _authq_words
	COMPREPLY=()
	if [[ $previous ]]; then
		"$previous" "$@"
	fi
	_authq_split
	before=${#COMPREPLY[@]}
	_authq_offer "$2" < <(command authq __hostWord "${_authq_words[@]}" 2>/dev/null)
	# A path follows the colon, and a local file may stand in a host's place.
	if ((${#COMPREPLY[@]} > before)) && [[ ${COMPREPLY[-1]} == *: ]]; then
		compopt -o nospace
		[[ $previous ]] || while IFS= read -r name; do
			COMPREPLY+=("$name")
		done < <(compgen -f -- "$2")
	fi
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
