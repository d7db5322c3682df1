#!/bin/sh
# Prints a file as a C array, so that the plugin carries its kernel programs within it.
set -eu

echo '#include <stddef.h>'
echo '_Alignas(8) const unsigned char probes_object[] = {'
od -An -v -tu1 "$1" | sed 's/[0-9][0-9]*/&,/g'
echo '};'
echo 'const size_t probes_object_size = sizeof probes_object;'
