#!/bin/sh
# reference.sh PAGE PRELOAD PLUGIN_DIR: prints the page with every key, from the option tables.
set -eu

reference=$("$2" --plugin-dir "$3" --print-reference)
sed '/^; reference.sh/,$d' "$1"
# shellcheck disable=SC2016 # Markdown's backquotes
printf '%s\n' "$reference" | sed -E '
    /^\| Key |^\|---/d
    s/[*_]/\\&/g
    s/\\\|/\x01/g
    s/^\| `([^`]*)` \| `([^`]*)` \| ([^|]*) \| (.*) \|$/*\1*: \2\n\t\4 Takes \3.\n/
    s/\x01/|/g
    s/^###/##/
    s/`//g'
sed '1,/^; reference.sh/d' "$1"
