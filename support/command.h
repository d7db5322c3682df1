/* What an interpreter has been asked to run, going by its command line. No file is touched. */
#pragma once

#include <glib.h>

typedef enum {
    COMMAND_ITSELF,  /* not an interpreter, or one with inline code or none */
    COMMAND_SCRIPT,  /* a file named to a known interpreter */
    COMMAND_SHEBANG, /* a file that the kernel seems to have handed to its #! interpreter */
    COMMAND_MODULE,  /* python -m */
    COMMAND_WINDOWS, /* a Wine program, by a Unix or a DOS path */
} CommandKind;

typedef struct {
    CommandKind kind;
    const char *subject; /* points into the arguments */
} Command;

/* `program` is the executable's real path, and `comm` the process's name in the kernel. */
Command command_parse(const char *program, const char *comm, char *const *arguments);

/* Whether a program's arguments can change which app it is. */
gboolean command_is_interpreter(const char *program);

/* Whether it is the dynamic loader. */
gboolean command_is_loader(const char *program);

/* The interpreter that the start of a file names after #!, or NULL. */
char *command_parse_shebang(const char *bytes, gsize length);
