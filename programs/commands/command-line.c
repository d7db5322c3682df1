/* It uses getopt_long(), because command lines written for preload 0.6.4 may have -V9 or --conf,
 * and GOption takes neither. */
#include "programs/commands/command-line.h"

#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

#include "build-config.h"
#include "config/units.h"
#include "config/value.h"
#include "util/error.h"
#include "util/text.h"

/* What getopt_long() returns for the long form of the first row. */
#define FIRST_KEY 256

typedef struct {
    void *options;
    const CommandRow *command;
    GPtrArray *given;     /* the names of options */
    GPtrArray *arguments; /* borrowed */
    gboolean wants_help, wants_version;
} Parse;

static gboolean store_text(const OptionRow *row, void *member, const char *text, GError **error)
{
    g_autofree char *value = row->form == OPTION_TEXT ? g_strdup(text) : realpath(text, NULL);
    char **place = member;

    if (!value)
        return fail_errno(error, "%s", text);
    if (row->form == OPTION_REAL_FOLDER && !g_file_test(value, G_FILE_TEST_IS_DIR))
        return fail(error, "%s is not a folder", text);
    if (row->is_list) {
        GStrv *list = member;
        guint length = *list ? g_strv_length(*list) : 0;
        *list = g_renew(char *, *list, length + 2);
        place = *list + length;
        place[0] = place[1] = NULL;
    }
    g_free(*place);
    *place = g_steal_pointer(&value);
    return TRUE;
}

/* The error reads on from the option's name. */
static gboolean store(Parse *parse, const OptionRow *row, const char *text, GError **error)
{
    void *member = G_STRUCT_MEMBER_P(parse->options, row->offset);
    char seconds[G_ASCII_DTOSTR_BUF_SIZE];

    if (row->form == OPTION_SECONDS && units_parse(text, UNIT_SECONDS, member))
        text = g_ascii_dtostr(seconds, sizeof seconds, *(double *)member);
    g_autofree char *checked = row->option.type ? value_check(&row->option, text, error) : NULL;

    if (row->option.type && !checked)
        return FALSE;
    parse->wants_help |= row->form == OPTION_HELP;
    parse->wants_version |= row->form == OPTION_VERSION;
    if (row->form == OPTION_FLAG)
        *(gboolean *)member = TRUE;
    else if (row->form == OPTION_INT)
        *(int *)member = (int)g_ascii_strtod(checked, NULL);
    else if (row->form == OPTION_COUNT)
        *(guint64 *)member = g_ascii_strtoull(checked, NULL, 10);
    else if (row->form == OPTION_REAL || row->form == OPTION_SECONDS)
        *(double *)member = g_ascii_strtod(checked, NULL);
    else if (row->form == OPTION_TIME && !units_parse(text, UNIT_SECONDS, member))
        return fail(error, "takes a time with a unit, such as 12h or 7d");
    return row->form < OPTION_TEXT || store_text(row, member, checked ? checked : text, error);
}

/* `key` is from getopt_long(), and `word` is the last one that it finished with. */
static gboolean take_option(Parse *parse, int key, const char *word, GError **error)
{
    const OptionRow *rows = program_table.options;
    int wanted = key == '?' ? optopt : key;
    const char *name = wanted >= FIRST_KEY ? rows[wanted - FIRST_KEY].option.name : NULL;

    for (const OptionRow *row = rows; wanted && row->option.name; row++)
        name = row->letter == wanted ? row->option.name : name;
    if (key == ':')
        return fail(error, "%s needs a value", word);
    if (!name)
        return wanted ? fail(error, "unknown option -%c", wanted)
                      : fail(error, "unknown or ambiguous option %s", word);
    if (key == '?')
        return fail(error, "--%s takes no value", name);
    g_ptr_array_add(parse->given, (char *)name);
    for (const OptionRow *row = rows; row->option.name; row++) {
        if (g_str_equal(row->option.name, name) &&
            !store(parse, row, row->fixed ? row->fixed : optarg, error)) {
            g_prefix_error(error, "--%s ", name);
            return FALSE;
        }
    }
    return TRUE;
}

static gboolean take_word(Parse *parse, char *word, GError **error)
{
    g_autofree char *name = g_strchug(g_strconcat(parse->command->name, " ", word, NULL));

    if (!parse->command->has_commands) {
        g_ptr_array_add(parse->arguments, word);
        return TRUE;
    }
    for (const CommandRow *command = program_table.commands + 1; command->name; command++) {
        if (g_str_equal(command->name, name)) {
            parse->command = command;
            return TRUE;
        }
    }
    parse->wants_help |= g_str_equal(word, "help");
    return parse->wants_help || fail(error, "unknown command: %s", name);
}

/* Options may come before their command, so all of the program's are taken, and checked later. */
static gboolean take_words(Parse *parse, char **argv, GError **error)
{
    g_autoptr(GArray) names = g_array_new(TRUE, TRUE, sizeof(struct option));
    /* The plus stops at each argument, and the colon leaves the error messages to us. */
    g_autoptr(GString) letters = g_string_new("+:");
    int argc = (int)g_strv_length(argv);
    gboolean has_ended = FALSE, going = TRUE;

    for (int i = 0; program_table.options[i].option.name; i++) {
        const OptionRow *row = &program_table.options[i];
        struct option name = {row->option.name, row->takes_value, NULL, FIRST_KEY + i};
        if (i == 0 || !g_str_equal(name.name, row[-1].option.name))
            g_array_append_val(names, name);
        if (row->letter)
            g_string_append_printf(letters, "%c%s", row->letter, row->takes_value ? ":" : "");
    }
    while (going && optind < argc) {
        if (has_ended || argv[optind][0] != '-' || !argv[optind][1]) {
            going = take_word(parse, argv[optind++], error);
            has_ended |= parse->command->ending == OPTIONS_END_AT_ARGUMENT && parse->arguments->len;
        } else if (g_str_equal(argv[optind], "--")) {
            has_ended = TRUE;
            optind++;
            going = parse->command->ending != OPTIONS_END_AT_COMMAND || !parse->arguments->len ||
                    fail(error, "give the whole command after --");
        } else {
            int key = getopt_long(argc, argv, letters->str, (void *)names->data, NULL);
            going = take_option(parse, key, argv[optind - 1], error);
        }
    }
    return going;
}

static gboolean check_usage(const Parse *parse, GError **error)
{
    const CommandRow *command = parse->command;
    const GPtrArray *arguments = parse->arguments;

    if (arguments->len > command->most_arguments)
        return fail(error, "unexpected argument '%s'; usage: %s",
                    (char *)arguments->pdata[command->most_arguments], command->usage);
    if (parse->wants_help || parse->wants_version)
        return TRUE;
    if (command->has_commands)
        return fail(error, "no command given");
    for (guint i = 0; i < parse->given->len; i++) {
        if (!g_strv_contains(command->options, parse->given->pdata[i]))
            return fail(error, "--%s is for another command; usage: %s",
                        (char *)parse->given->pdata[i], command->usage);
    }
    if (arguments->len < command->least_arguments ||
        (arguments->len > 0 && !*(char *)arguments->pdata[0]))
        return fail(error, "an argument is missing; usage: %s", command->usage);
    return TRUE;
}

const CommandRow *command_line_parse(char **argv, void *options, GStrv *arguments, int *status)
{
    g_autoptr(GPtrArray) given = g_ptr_array_new();
    g_autoptr(GPtrArray) words = g_ptr_array_new();
    g_autoptr(GError) error = NULL;
    Parse parse = {options, program_table.commands, given, words};

    memcpy(options, program_table.defaults, program_table.size);
    if (!take_words(&parse, argv, &error) || !check_usage(&parse, &error)) {
        *status = command_line_refuse(parse.command, error);
        return NULL;
    }
    if (parse.wants_help || parse.wants_version) {
        if (parse.wants_help)
            fputs(parse.command->help, stdout);
        else
            printf("%s " PRELOAD_VERSION "\n", program_table.name);
        *status = fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
        return NULL;
    }
    g_ptr_array_add(words, NULL);
    if (arguments)
        *arguments = g_strdupv((GStrv)words->pdata);
    return parse.command;
}

void command_line_clear(void *options)
{
    for (const OptionRow *row = program_table.options; row->option.name; row++) {
        if (row->is_list)
            g_clear_pointer(&G_STRUCT_MEMBER(GStrv, options, row->offset), g_strfreev);
        else if (row->form >= OPTION_TEXT)
            g_clear_pointer(&G_STRUCT_MEMBER(char *, options, row->offset), g_free);
    }
}

void program_say(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    g_autofree char *text = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    g_autofree char *inert = text_inert(text);
    fprintf(stderr, "%s: %s\n", program_table.name, inert);
}

void program_say_lines(const char *text)
{
    g_autofree char *inert = text_inert_lines(text);

    fprintf(stderr, "%s: %s\n", program_table.name, inert);
}

int command_line_refuse(const CommandRow *command, const GError *error)
{
    program_say("%s", error->message);
    fprintf(stderr, "Try `%s%s%s --help`.\n", program_table.name, *command->name ? " " : "",
            command->name);
    return EXIT_USAGE;
}
