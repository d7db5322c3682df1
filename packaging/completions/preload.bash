# shellcheck shell=bash disable=SC2207
# Completes preload and preloadctl. Commands and options are read from --help.

_preload_options() {
    "$@" --help 2>/dev/null | grep -E '^ +-' | grep -oE -- ' --[a-z][a-z-]*'
}

_preload_paths() {
    compopt -o filenames 2>/dev/null
    mapfile -t COMPREPLY < <(compgen "$1" -- "$2")
}

_preload() {
    case $3 in
    -c | --conffile | -s | --statefile | -l | --logfile | --socket | --record)
        _preload_paths -f "$2"
        ;;
    --plugin-dir) _preload_paths -d "$2" ;;
    -V | --verbose) COMPREPLY=($(compgen -W '{0..10}' -- "$2")) ;;
    -n | --nice) COMPREPLY=() ;;
    *) COMPREPLY=($(compgen -W "$(_preload_options "$1")" -- "$2")) ;;
    esac
}

# Paths are other people's text, so they never pass through compgen -W, which would expand them.
_preloadctl_apps() {
    local current=$1 app
    shift
    compopt -o filenames 2>/dev/null
    while IFS= read -r app; do
        [[ $current == /* ]] || app=${app##*/}
        [[ $app == "$current"* ]] && COMPREPLY+=("$app")
    done < <("$@" apps --json 2>/dev/null | grep -oE '"path" ?: ?"[^"\\]*"' | cut -d '"' -f 4)
}

_preloadctl() {
    local i command='' program=("$1")

    for ((i = 1; i < COMP_CWORD; i++)); do
        case ${COMP_WORDS[i]} in
        --socket | --runs | --settle)
            local option=${COMP_WORDS[i]}
            [[ ${COMP_WORDS[++i]} == = ]] && ((i++))
            [[ $option == --socket ]] && program+=(--socket "${COMP_WORDS[i]}")
            ;;
        -*) ;;
        *) command=${command:-${COMP_WORDS[i]}} ;;
        esac
    done

    COMPREPLY=()
    case $3:$command:$2 in
    --socket:*) _preload_paths -f "$2" ;;
    --plugin-dir:*) _preload_paths -d "$2" ;;
    --runs:* | --settle:*) ;;
    *:*:-*) COMPREPLY=($(compgen -W "$(_preload_options "$1" ${command:+"$command"})" -- "$2")) ;;
    *::*)
        local commands
        commands=$("$1" --help | sed -nE '/^Commands:/,/^$/s/^  ([a-z]+).*/\1/p')
        COMPREPLY=($(compgen -W "$commands" -- "$2"))
        ;;
    *:explain:* | *:warm:* | *:forget:* | *:always:* | *:never:*) _preloadctl_apps "$2" "${program[@]}" ;;
    *:measure:*) _preload_paths -c "$2" ;;
    profile:profile:*) COMPREPLY=($(compgen -W 'record export import warm show' -- "$2")) ;;
    *:profile:* | *:report:* | *:replay:* | *:anonymize:* | *:generate:*) _preload_paths -f "$2" ;;
    esac
}

complete -F _preload preload
complete -F _preloadctl preloadctl
