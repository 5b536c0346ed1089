# Bash completion for mkfs.ucfs, fsck.ucfs, mount.ucfs and ucfs-bench.
# The options come from each program's --help, so they cannot fall out of step.

_ucfs_mount_options() {
    local typed=${cur%"${cur##*,}"} words

    case ${cur##*,} in
    full=*) words='full=evict full=enospc' ;;
    *) words='mem= state= commit= full= evict_at= pin_max= foreground degraded ro dirsync nosymfollow nopreload' ;;
    esac
    mapfile -t COMPREPLY < <(compgen -P "$typed" -W "$words" -- "${cur##*,}")
    # Readline replaces only what follows the last "=".
    [[ $cur != *=* ]] || COMPREPLY=("${COMPREPLY[@]#"${cur%=*}="}")
    compopt -o nospace 2>/dev/null
}

_ucfs_tools() {
    # shellcheck disable=SC2034 # _init_completion sets them
    local cur prev words cword options
    _init_completion -n = || return

    if [[ ${1##*/} == mount.ucfs && $prev == -o ]]; then
        _ucfs_mount_options
    elif [[ ${1##*/} == mount.ucfs && $prev == -N ]]; then
        mapfile -t COMPREPLY < <(cd /proc && compgen -d -X '*[!0-9]*' -- "$cur")
    elif [[ ${1##*/} == mkfs.ucfs && $prev == -c ]]; then
        mapfile -t COMPREPLY < <(compgen -W '32K 64K 128K 256K 512K 1M' -- "$cur")
    elif [[ $cur == -* ]]; then
        options=$("$1" --help 2>&1 | grep -oE '(^|[[ |])--?[A-Za-z][a-z-]*' | tr -d '[ |' | sort -u)
        mapfile -t COMPREPLY < <(compgen -W "$options" -- "$cur")
    else
        _filedir
    fi
}

complete -F _ucfs_tools mkfs.ucfs fsck.ucfs mount.ucfs ucfs-bench
