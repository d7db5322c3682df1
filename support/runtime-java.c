/* A Java app is a jar, a source file, or a main class together with the path that it is found on.
 */
#include "appname.h"
#include "command.h"
#include "runtimes.h"

#include <string.h>

/* The kernel allows one argument 128 KiB, and a class path can fill that. */
#define MAX_COMMAND_BYTES (256 << 10)
#define MAX_ARGUMENT_FILES 8
/* Each entry that is searched for the main class costs a lookup. */
#define MAX_SEARCHED_ENTRIES 32
#define DIGEST_LENGTH 8

/* ---- Argument files ---- */

/* Appends what is quoted, and returns what follows it. A quote also ends with its line. */
static const char *take_quoted(const char *text, GString *word)
{
    char quote = *text++;

    while (*text && *text != quote && *text != '\n') {
        if (text[0] == '\\' && (text[1] == '\n' || text[1] == '\r')) {
            text += 1 + strspn(text + 1, " \t\r\n");
            continue;
        }
        if (text[0] == '\\' && text[1])
            text++;
        g_string_append_c(word, *text++);
    }
    return *text == quote ? text + 1 : text;
}

GStrv java_split_argument_file(const char *text)
{
    GPtrArray *words = g_ptr_array_new();

    while (*text) {
        if (g_ascii_isspace(*text)) {
            text++;
            continue;
        }
        if (*text == '#') {
            text += strcspn(text, "\n");
            continue;
        }
        GString *word = g_string_new(NULL);
        while (*text && !g_ascii_isspace(*text)) {
            if (*text == '"' || *text == '\'')
                text = take_quoted(text, word);
            else
                g_string_append_c(word, *text++);
        }
        g_ptr_array_add(words, g_string_free(word, FALSE));
    }
    g_ptr_array_add(words, NULL);
    return (GStrv)g_ptr_array_free(words, FALSE);
}

/* Replaces the word "@FILE" with the words in that file. NULL if the file cannot be read. */
static GStrv expand_argument_file(const Claimant *claimant, char *const *words, const char *at_word)
{
    g_autofree char *text = claim_read_file(claimant, at_word + 1, MAX_COMMAND_BYTES);
    if (!text)
        return NULL;

    g_auto(GStrv) inserted = java_split_argument_file(text);
    GPtrArray *expanded = g_ptr_array_new();
    for (; *words; words++) {
        if (*words != at_word) {
            g_ptr_array_add(expanded, g_strdup(*words));
            continue;
        }
        for (guint i = 0; inserted[i]; i++)
            g_ptr_array_add(expanded, g_strdup(inserted[i]));
    }
    g_ptr_array_add(expanded, NULL);
    return (GStrv)g_ptr_array_free(expanded, FALSE);
}

/* ---- The command line ---- */

typedef struct {
    const char *class_path, *module_path;
    const char *main_name; /* a class, a jar, a source file, or MODULE[/CLASS] */
    gboolean is_jar, is_source, is_module;
    const char *argument_file; /* a word "@FILE" that has to be expanded before the rest is known */
} JavaCommand;

static const char class_path_options[] = "-cp -classpath --class-path";
static const char module_path_options[] = "-p --module-path";
static const char module_options[] = "-m --module";
/* The other options whose value is the next word, which must not be taken for the main class. */
static const char value_options[] =
    "--upgrade-module-path --add-modules --add-opens --add-exports --add-reads --patch-module "
    "--limit-modules --enable-native-access --source -d --describe-module";

static gboolean is_option(const char *options, const char *word)
{
    return command_is_listed(options, word, strcspn(word, "="));
}

static JavaCommand parse(char *const *arguments)
{
    JavaCommand command = {0};

    for (char *const *word = arguments + 1; *word && !command.main_name; word++) {
        const char *text = *word;
        if (text[0] == '@') {
            command.argument_file = text;
            break;
        }
        if (text[0] != '-') {
            command.main_name = text;
            command.is_source |= !command.is_jar && g_str_has_suffix(text, ".java");
            break;
        }
        command.is_jar |= g_str_equal(text, "-jar");
        command.is_source |= is_option("--source", text);

        const char **value = NULL;
        if (is_option(class_path_options, text))
            value = &command.class_path;
        else if (is_option(module_path_options, text))
            value = &command.module_path;
        else if (is_option(module_options, text))
            value = &command.main_name;
        else if (!is_option(value_options, text))
            continue;

        const char *equals = strchr(text, '=');
        if (!equals && !*++word)
            break;
        if (!equals && **word == '@') {
            command.argument_file = *word;
            break;
        }
        if (value)
            *value = equals ? equals + 1 : *word;
        command.is_module = command.main_name != NULL;
    }
    return command;
}

/* A scanner passes only the start of a long command line, and the main class comes last. */
static GStrv read_whole_command(const Claimant *claimant)
{
    char *const *known = claimant->invocation->arguments;
    g_auto(GStrv) whole = claim_read_words(claimant->view, "cmdline", MAX_COMMAND_BYTES);

    for (guint i = 0; known[i]; i++) {
        if (g_strcmp0(known[i], whole[i]) != 0)
            return g_strdupv((GStrv)known);
    }
    return g_steal_pointer(&whole);
}

/* ---- The name ---- */

/* An empty entry is the working directory, and "lib/" with a star is every jar in lib. */
static char *find_entry(const Claimant *claimant, const char *entry)
{
    g_autofree char *name = g_strdup(*entry ? entry : ".");

    if (g_str_has_suffix(name, "*"))
        name[strlen(name) - 1] = '.';
    return claim_find(claimant, name, NULL);
}

/* The folder that has the class, or else the first entry that exists. Jars are not opened. */
static char *find_main_entry(const Claimant *claimant, char *const *entries, const char *main_name)
{
    g_autofree char *slashed = g_strdelimit(g_strdup(main_name), ".:", '/');
    g_autofree char *class_file = g_strconcat(slashed, ".class", NULL);
    guint count = MIN(g_strv_length((GStrv)entries), MAX_SEARCHED_ENTRIES);
    char *path = NULL;

    for (guint i = 0; i < count && !path; i++) {
        if (!g_str_has_suffix(entries[i], ".jar") &&
            claim_folder_has(claimant, *entries[i] ? entries[i] : ".", class_file))
            path = find_entry(claimant, entries[i]);
    }
    for (guint i = 0; i < count && !path; i++)
        path = find_entry(claimant, entries[i]);
    return path;
}

/* Tells apart two paths that share the main entry, without storing either. */
static char *digest_entries(const Claimant *claimant, char *const *entries)
{
    const char *directory = claimant->invocation->directory;
    g_autoptr(GChecksum) checksum = g_checksum_new(G_CHECKSUM_SHA256);

    if (!directory || directory[0] != '/')
        directory = "/";
    for (; *entries; entries++) {
        g_autofree char *absolute = g_canonicalize_filename(*entries, directory);
        g_checksum_update(checksum, (const guchar *)absolute, (gssize)strlen(absolute) + 1);
    }
    return g_strndup(g_checksum_get_string(checksum), DIGEST_LENGTH);
}

static char *name_on_path(const Claimant *claimant, const char *search_path, const char *main_name)
{
    g_auto(GStrv) entries = g_strsplit(search_path, ":", -1);
    g_autofree char *file = find_main_entry(claimant, entries, main_name);
    if (!file)
        return NULL;

    g_autofree char *digest = entries[1] ? digest_entries(claimant, entries) : NULL;
    return appname_join(file, main_name, digest);
}

static char *name_module(const Claimant *claimant, const JavaCommand *command)
{
    g_autofree char *main_name = g_strdelimit(g_strdup(command->main_name), "/", ':');

    if (!command_is_module(main_name))
        return NULL;
    /* With no module path, the module is part of the runtime's own image. */
    if (!command->module_path)
        return appname_join(claimant->invocation->program, main_name, NULL);
    return name_on_path(claimant, command->module_path, main_name);
}

static char *name_class(const Claimant *claimant, const JavaCommand *command)
{
    g_autofree char *main_name = g_strdelimit(g_strdup(command->main_name), "/", '.');

    if (!command_is_module(main_name))
        return NULL;
    if (command->class_path)
        return name_on_path(claimant, command->class_path, main_name);

    g_autofree char *inherited = claim_getenv(claimant, "CLASSPATH");
    return name_on_path(claimant, inherited && *inherited ? inherited : ".", main_name);
}

char *java_name(const Claimant *claimant)
{
    g_auto(GStrv) words = NULL;
    JavaCommand command = parse(claimant->invocation->arguments);

    if (!command.main_name) {
        words = read_whole_command(claimant);
        command = parse(words);
    }
    for (guint i = 0; command.argument_file && i < MAX_ARGUMENT_FILES; i++) {
        GStrv expanded = expand_argument_file(claimant, words, command.argument_file);
        if (!expanded)
            return NULL;
        g_strfreev(words);
        words = expanded;
        command = parse(words);
    }
    if (!command.main_name)
        return NULL;
    if (command.is_module)
        return name_module(claimant, &command);
    if (command.is_jar || command.is_source)
        return claim_find_file(claimant, command.main_name);
    return name_class(claimant, &command);
}
