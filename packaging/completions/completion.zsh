#compdef PROGRAM
# The first function describes a command, and the second an option's value.

# The table goes here.

local i word command='' value='' has_ended='' expl
local -a lines socket items

lines=(${(f)"$(_NAME_command '')"})
for ((i = 2; i < CURRENT; i++)); do
  word=$words[i]
  if [[ -n $value ]]; then
    [[ $value == --socket ]] && socket=(--socket ${(Q)word})
    value=''
  elif [[ $word == -* && -z $has_ended ]]; then
    [[ $word == -- ]] && has_ended=yes
    [[ $word == --socket=* ]] && socket=(${(Q)word})
    [[ -n $(_NAME_value $word) ]] && value=$word
  elif [[ $lines[1] == command ]]; then
    command=${command:+$command }$word
    lines=(${(f)"$(_NAME_command $command)"})
  elif [[ $lines[1] == program || ($lines[1] == program-* && -n $has_ended) ]]; then
    break
  fi
done

if (( i == CURRENT )) && [[ -z $has_ended ]]; then
  [[ -z $value && $PREFIX == --*=* ]] && value=${PREFIX%%=*} && compset -P 1 '*='
  if [[ -n $value ]]; then
    lines=(${(f)"$(_NAME_value $value)"})
    compadd -- $lines[2,-1]
  elif [[ $PREFIX == -* ]]; then
    items=(${(M)lines:#-*})
    _describe option items
    return
  fi
fi
case $lines[1] in
  command) items=(${lines[2,-1]:#-*}) && _describe command items ;;
  file) _files ;;
  folder) _files -/ ;;
  program*) shift $((i - 1)) words && (( CURRENT -= i - 1 )) && _normal ;;
  app)
    items=(${(f)"$($words[1] $socket apps --json 2>/dev/null |
      grep -oE '"path" ?: ?"[^"\\]*"' | cut -d '"' -f 4)"})
    [[ $PREFIX == /* ]] || items=(${items:t})
    _wanted apps expl app compadd -a items
    ;;
esac
