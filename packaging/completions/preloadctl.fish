# Commands and options are read from --help.

function __preloadctl_candidates
    set -l words (commandline -opc)
    set -l current (commandline -ct)
    set -l program $words[1]
    argparse --ignore-unknown socket= runs= settle= -- $words[2..] 2>/dev/null; or return
    set -l command (string match -v -- '-*' $argv)[1]
    set -q _flag_socket; and set -a program --socket $_flag_socket

    if string match -q -- '-*' "$current"
        $program[1] $command --help |
            string replace -rf -- '^ +(?:-., )?(--[a-z-]+)\S* +(.*)' '$1\t$2'
        return
    end
    switch "$command"
        case ''
            $program --help | sed -n '/^Commands:/,/^$/p' |
                string replace -rf '^  ([a-z]+).*  +(.*)' '$1\t$2'
        case explain warm forget always never
            set -l apps ($program apps --json 2>/dev/null |
                grep -oE '"path" ?: ?"[^"\\\\]*"' | cut -d '"' -f 4)
            string match -q '/*' -- "$current"; or set apps (string replace -r '.*/' '' -- $apps)
            printf '%s\n' $apps
        case measure
            __fish_complete_command
        case profile
            if test "$words[-1]" = profile
                printf '%s\n' record export import warm show
            else
                __fish_complete_path "$current"
            end
        case report replay anonymize generate
            __fish_complete_path "$current"
    end
end

complete -c preloadctl -f -a '(__preloadctl_candidates)'
complete -c preloadctl -l socket -rF -d "The daemon's socket"
