# Completion for knitctl in bash. It asks the program for its commands, and the daemon for its ports.
# shellcheck shell=bash

_knitctl() {
    local program=$1 word=$2 previous=$3 command='' choices='' socket=() node=() i

    for ((i = 1; i < COMP_CWORD; i++)); do
        case ${COMP_WORDS[i]} in
        --ctl) socket=(--ctl "${COMP_WORDS[++i]}") ;;
        --node) node=(--node "${COMP_WORDS[++i]}") ;;
        --count | --interval | --write | -w | --filter | --direction | --format | --config | --cores | --root) ((++i)) ;;
        -*) ;;
        *) command=${command:-${COMP_WORDS[i]}} ;;
        esac
    done

    case $previous,$command,$word in
    --ctl,* | --write,* | -w,* | --config,* | --root,* | *,add-flows,* | *,add-groups,* | *,add-meters,* | *,change-key,*)
        compopt -o filenames 2>/dev/null
        mapfile -t COMPREPLY < <(compgen -f -- "$word")
        return
        ;;
    --cores,*) ;;
    --node,*)
        choices=$'all\n'$("$program" "${socket[@]}" --json topology 2>/dev/null |
            sed -n 's/^ \{6\}"\(id\|name\)": "\([[:alnum:]_.:-]*\)",\?$/\2/p')
        ;;
    --direction,*) choices=$'in\nout' ;;
    --format,inventory,*) choices=$'table\njson\ncsv' ;;
    --format,*) choices=$'table\njson\ndot\ngraphml' ;;
    *,-*) choices=$("$program" help ${command:+"$command"} | grep -o -- '--[a-z-]*' | sort -u) ;;
    *,,* | *,help,*) choices=$("$program" --help | awk '/^Commands:/ { on = 1; next } !NF { on = 0 } on { print $1 }') ;;
    *,del-port,* | *,capture,* | *,pin-rxq,* | *,unpin-rxq,* | *,drain,* | *,undrain,*)
        choices=$("$program" "${socket[@]}" "${node[@]}" --json show 2>/dev/null | sed -n 's/^ *"name": "\([[:alnum:]_.-]*\)",$/\1/p')
        ;;
    *,add-port,* | *,doctor,*) choices=$(ls /sys/class/net) ;;
    esac

    # Not compgen -W, which would expand an interface's name as shell code.
    COMPREPLY=()
    while IFS= read -r i; do
        [[ $i && $i == "$word"* ]] && COMPREPLY+=("$(printf %q "$i")")
    done <<<"$choices"
    return 0
}

complete -F _knitctl knitctl
