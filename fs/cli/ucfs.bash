# Bash completion for ucfs(1). Commands and options are read from its own --help.
# URLs are never completed: they come from strangers, and listing them reads the disk.
# shellcheck shell=bash

_ucfs_offer() {
    local word
    while IFS= read -r word; do
        [[ $word == "$1"* ]] && COMPREPLY+=("$word")
    done
}

# The operands before the cursor. Bash splits words at colons, so take them from the line itself.
_ucfs_operands() {
    local words word count=0 skip=
    read -ra words <<<"${COMP_LINE:0:COMP_POINT}."
    for word in "${words[@]:2:${#words[@]}-3}"; do
        if [[ $skip ]]; then
            skip=
        elif [[ $word == -?* ]]; then
            grep -qE -- "^  (-., )?$word(, --[a-z-]+)? [A-Z]" <<<"$1" && skip=1
        else
            count=$((count + 1))
        fi
    done
    [[ $skip ]] && echo value || echo "$count"
}

# After `ucfs run` comes another command line. bash-completion, if loaded, knows its arguments.
_ucfs_run() {
    local start=2
    [[ ${COMP_WORDS[2]} == -- ]] && ((COMP_CWORD > 2)) && start=3
    if ((COMP_CWORD == 2)) && [[ $1 == -* ]]; then
        _ucfs_offer "$1" <<<--help
    elif declare -F _command_offset >/dev/null; then
        _command_offset $start
    elif ((COMP_CWORD == start)); then
        mapfile -t COMPREPLY < <(compgen -c -- "$1")
    else
        compopt -o default 2>/dev/null
    fi
}

_ucfs() {
    local program=$1 current=$2 command=${COMP_WORDS[1]} help
    COMPREPLY=()

    if ((COMP_CWORD == 1)) || [[ $command == help ]]; then
        _ucfs_offer "$current" < <("$program" --help | sed -n 's/^  \([a-z]*\)  .*/\1/p'
            printf '%s\n' --help --version)
        return 0
    fi
    if [[ $command == run ]]; then
        _ucfs_run "$current"
        return 0
    fi
    help=$("$program" help "$command" 2>/dev/null) || return 0
    if [[ $current == -* ]]; then
        _ucfs_offer "$current" < <(sed -n 's/^  -., \(--[a-z-]*\).*/\1/p' <<<"$help"; echo --help)
        return 0
    fi

    case $command:$(_ucfs_operands "$help") in
    *:0)
        compopt -o filenames -o dirnames 2>/dev/null
        _ucfs_offer "$current" < <(findmnt -nlo TARGET -t fuse.ucfs,fuseblk.ucfs)
        ;;
    put:2 | get:2 | hints:1 | map:1)
        compopt -o filenames 2>/dev/null
        mapfile -t COMPREPLY < <(compgen -f -- "$current")
        ;;
    esac
    return 0
}

complete -F _ucfs ucfs
