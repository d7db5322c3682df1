/* Reads a program's command line by the tables that the build makes of command_table.py. The main
 * thread does so once. */
#pragma once

#include <glib.h>
#include <preload-plugin.h>

#define EXIT_USAGE 2
/* For a size that was not given. */
#define SIZE_UNSET G_MAXUINT64

typedef enum {
    OPTION_HELP,
    OPTION_VERSION,
    OPTION_FLAG,
    OPTION_INT,
    OPTION_COUNT,
    OPTION_REAL,
    OPTION_SECONDS,
    OPTION_TIME,
    /* These are texts, or lists of them. */
    OPTION_TEXT,
    OPTION_REAL_PATH,
    OPTION_REAL_FOLDER,
} OptionForm;

/* An option that stands for several others has a row for each. */
typedef struct {
    struct preload_option option; /* its name; and how its value is checked, if it has a type */
    char letter;
    gboolean takes_value;
    OptionForm form;
    gboolean is_list;
    gsize offset;      /* in the program's struct */
    const char *fixed; /* the value, if the command line gives none */
} OptionRow;

typedef struct {
    const char *name; /* "profile warm", or "" for the program itself */
    const char *usage, *help;
    const char *const *options;
    guint least_arguments, most_arguments;
    enum {
        OPTIONS_END_AT_DASHES,
        OPTIONS_END_AT_COMMAND, /* the same, but no argument may come before the dashes */
        OPTIONS_END_AT_ARGUMENT,
    } ending;
    gboolean has_commands;
} CommandRow;

typedef struct {
    const char *name;
    const OptionRow *options;
    const CommandRow *commands;
    const void *defaults;
    gsize size;
} ProgramTable;

/* Each program is linked with its own. */
extern const ProgramTable program_table;

/* Fills in the program's struct, and `arguments` unless that is NULL. Returns the command to run.
 * After it has printed the help, the version or a mistake, it sets `status` and returns NULL. */
const CommandRow *command_line_parse(char **argv, void *options, GStrv *arguments, int *status);
/* Frees the texts and lists in the struct. */
void command_line_clear(void *options);
/* Prints a line on standard error, after the program's name. It cannot act on a terminal. */
void program_say(const char *format, ...) G_GNUC_PRINTF(1, 2);
/* The same for a text whose line breaks are meant, such as an error with an excerpt of a file. */
void program_say_lines(const char *text);
/* Prints the error and where to find help, and returns EXIT_USAGE. */
int command_line_refuse(const CommandRow *command, const GError *error);
