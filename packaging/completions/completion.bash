# shellcheck shell=bash
# Completes PROGRAM. The first function describes a command, and the second an option's value.

# The table goes here.

# Paths are other people's text, so they never pass through compgen -W, which would expand them.
_NAME_offer() {
    local word
    while IFS= read -r word; do
        [[ $word == "$1"* ]] && COMPREPLY+=("$word")
    done
}

_NAME_apps() {
    "$@" apps --json 2>/dev/null | grep -oE '"path" ?: ?"[^"\\]*"' | cut -d '"' -f 4
}

_NAME() {
    local i word command='' socket=() current=$2 value='' what has_ended=''

    what=$(_NAME_command '' | head -n 1)
    for ((i = 1; i < COMP_CWORD; i++)); do
        word=${COMP_WORDS[i]}
        if [[ $value ]]; then
            [[ $word == = ]] && continue
            [[ $value == --socket ]] && socket=(--socket "$word")
            value=''
        elif [[ $word == -* && ! $has_ended ]]; then
            [[ $word == -- ]] && has_ended=yes
            [[ $(_NAME_value "$word") ]] && value=$word
        elif [[ $what == command ]]; then
            command=${command:+$command }$word
            what=$(_NAME_command "$command" | head -n 1)
        elif [[ $what == program || ($what == program-* && $has_ended) ]]; then
            declare -F _command_offset >/dev/null && _command_offset "$i" && return
            what=file has_ended=yes
        fi
    done

    COMPREPLY=()
    if [[ $value ]]; then
        what=$(_NAME_value "$value" | head -n 1)
        _NAME_offer "$current" < <(_NAME_value "$value" | tail -n +2)
    elif [[ $current == -* && ! $has_ended ]]; then
        _NAME_offer "$current" < <(_NAME_command "$command" | cut -s -d : -f 1)
        return
    fi
    [[ $what == @(file|folder|app) ]] && compopt -o filenames 2>/dev/null
    case $what:$current in
    command:*) _NAME_offer "$current" < <(_NAME_command "$command" | grep -v '^-' | cut -s -d : -f 1) ;;
    file:*) mapfile -t COMPREPLY < <(compgen -f -- "$current") ;;
    folder:*) mapfile -t COMPREPLY < <(compgen -d -- "$current") ;;
    program*) mapfile -t COMPREPLY < <(compgen -c -- "$current") ;;
    app:/*) _NAME_offer "$current" < <(_NAME_apps "$1" "${socket[@]}") ;;
    app:*) _NAME_offer "$current" < <(_NAME_apps "$1" "${socket[@]}" | sed 's,.*/,,') ;;
    esac
}

complete -F _NAME PROGRAM
