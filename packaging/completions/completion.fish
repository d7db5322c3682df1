# Completes PROGRAM. The first function describes a command, and the second an option's value.

# The table goes here.

function _NAME_candidates
    set -l words (commandline -opc)
    set -l current (commandline -ct)
    set -l program $words[1]
    set -l lines (_NAME_command '')
    set -l command
    set -l value
    set -l has_ended
    set -l theirs

    for word in $words[2..]
        if set -q theirs[1]
            set -a theirs $word
        else if set -q value[1]
            test $value = --socket; and set -a program --socket $word
            set value
        else if string match -q -- '-*' $word; and not set -q has_ended[1]
            test $word = --; and set has_ended yes
            string match -q -- '--socket=*' $word; and set -a program $word
            _NAME_value $word | string length -q; and set value $word
        else if test "$lines[1]" = command
            set -a command $word
            set lines (_NAME_command $command)
        else if test "$lines[1]$has_ended" = program; or string match -q 'program*yes' "$lines[1]$has_ended"
            set theirs $word
        end
    end

    if set -q theirs[1]
        complete -C (string join ' ' -- (string escape -- $theirs) "$current")
        return
    else if set -q value[1]
        set lines (_NAME_value $value)
        string join \n -- $lines[2..]
    else if string match -q -- '-*' "$current"; and not set -q has_ended[1]
        string replace -rf -- '^(-[^:]*):' '$1\t' $lines
        return
    end
    switch "$lines[1]"
        case command
            string replace -rf -- '^([a-z]+):' '$1\t' $lines
        case file
            __fish_complete_path "$current"
        case folder
            __fish_complete_directories "$current"
        case 'program*'
            __fish_complete_command
        case app
            set -l apps ($program apps --json 2>/dev/null |
                grep -oE '"path" ?: ?"[^"\\\\]*"' | cut -d '"' -f 4)
            string match -q '/*' -- "$current"; or set apps (string replace -r '.*/' '' -- $apps)
            printf '%s\n' $apps
    end
end

complete -c PROGRAM -f -a '(_NAME_candidates)'
