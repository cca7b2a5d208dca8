# Completion for authq, and of host names for other commands.
# What the server sends is only ever read into an array, never expanded.

(( $+functions[compdef] )) || { autoload -Uz compinit && compinit -i }

_authq() {
	local -a lines match mbegin mend
	local MATCH MBEGIN MEND
	local server=$AUTHQ_SERVER
	[[ ! "$words" =~ ' (--server[= ]+|@)([^ ]+)' ]] || server=$match[2] # it may stand after the cursor
	lines=(${(f)"$(AUTHQ_SERVER=$server command authq __completeNoDesc "${(@)words[2,CURRENT]}" 2>/dev/null)"})
	compadd -- ${lines:#:*} || _files
}
compdef _authq authq

typeset -gA _authq_previous

_authq_hosts() {
	local previous=${_authq_previous[${words[1]:t}]} result=1
	local -a names
	names=(${(f)"$(command authq __hostWord "${(@)words[1,CURRENT-1]}" "$PREFIX" 2>/dev/null)"})
	compadd -- ${names:#*:} && result=0
	compadd -S '' -- ${(M)names:#*:} && result=0 # a path follows the colon
	${previous:-_default} "$@" && result=0
	return result
}

# Each command keeps the completion that it had, and gains the host names.
() {
	local name
	for name in ${=AUTHQ_HOST_COMMANDS-ssh scp sftp mosh rsync ping traceroute telnet}; do
		[[ $_comps[$name] == _authq_hosts ]] || _authq_previous[$name]=$_comps[$name]
		compdef _authq_hosts $name
	done
}
