#!/bin/sh
# embed.sh FILE NAME: prints a file as a C array, so that a plugin can carry it.
set -eu

echo '#include <stddef.h>'
echo "_Alignas(8) const unsigned char $2[] = {"
od -An -v -tu1 "$1" | sed 's/[0-9][0-9]*/&,/g'
echo '};'
echo "const size_t $2_size = sizeof $2;"
