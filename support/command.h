/* Tells from a command line what an interpreter or another runtime has been asked to run.
 * No file is touched, and any thread may call these functions. */
#pragma once

#include <glib.h>

typedef enum {
    COMMAND_ITSELF,  /* not a runtime, or one with inline code or none */
    COMMAND_SCRIPT,  /* a file or folder named to a known interpreter */
    COMMAND_SHEBANG, /* a file that the kernel seems to have handed to its #! interpreter */
    COMMAND_MODULE,  /* python -m */
    COMMAND_WINDOWS, /* a Wine program, by a Unix or a DOS path */
    COMMAND_LOADED,  /* a program named to the dynamic loader or to an emulator */
    COMMAND_JAVA,    /* the Java launcher, whose arguments may be in files; it has no subject */
    COMMAND_BUNDLE,  /* what Electron is given, or a program that may be Electron */
    COMMAND_CHILD,   /* a process that Electron has started for an app; it has no subject */
} CommandKind;

typedef struct {
    CommandKind kind;
    const char *subject;     /* points into the arguments */
    char *const *position;   /* the argument that holds the subject */
    const char *entry_point; /* a folder is an app if it has this file; may be NULL */
    const char *suffix;      /* what the interpreter adds to a name that lacks it; may be NULL */
    gboolean is_python;
} Command;

/* `program` is the executable's real path, and `comm` the process's name in the kernel. */
Command command_parse(const char *program, const char *comm, char *const *arguments);

/* Electron overwrites its arguments with one line. This gives the words of that line, or NULL if
 * the arguments are not such a line. */
GStrv command_split_title(const char *program, char *const *arguments);

/* Whether a program is known by its name as one whose arguments can change which app it is. */
gboolean command_is_interpreter(const char *program);

/* Whether it is the dynamic loader. */
gboolean command_is_loader(const char *program);

/* Whether the text can be the name of a Python module or a Java class. */
gboolean command_is_module(const char *text);

/* The interpreter that the start of a file names after #!, or NULL. */
char *command_parse_shebang(const char *bytes, gsize length);

/* Whether the first `length` bytes of `word` are one of the words between spaces in `list`. */
gboolean command_is_listed(const char *list, const char *word, gsize length);
