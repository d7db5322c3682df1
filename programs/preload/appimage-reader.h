/* The process that reads through an AppImage's mount. The mount admits only processes whose ids are
 * all its user's, so the daemon runs itself again under this name, with a uid and a gid as its
 * arguments. Its standard input is a file of "OFFSET LENGTH PATH" texts, each ending in a NUL. Its
 * standard output is a pipe: it stops if that is closed, and writes a byte once it has read all. */
#pragma once

#define APPIMAGE_READER_NAME "preload-image"

int appimage_reader_main(int argc, char **argv);
