#include "command.h"

#include "procfs.h"

#include <string.h>

#define MAX_MODULE_LENGTH 128
/* Java has `$` before a nested class, and `:` stands for the slash between a module and a class. */
#define MODULE_CHARACTERS G_CSET_a_2_z G_CSET_A_2_Z G_CSET_DIGITS "_.$:"

/* The lists are of words between spaces. An option's value must never be taken for the script. */
typedef struct {
    const char *names;          /* without their version */
    const char *ending_letters; /* short options after which there is no script */
    const char *value_letters;  /* take the rest of the word, or else the next word */
    const char *suffix_letters; /* take the rest of the word alone */
    const char *ending_words;
    const char *value_words;
    const char *run_words;   /* subcommands that may come before the script */
    const char *entry_point; /* see Command */
    const char *suffix;
    char module_letter;
    CommandKind kind; /* if it is not COMMAND_SCRIPT */
} Interpreter;

static const Interpreter interpreters[] = {
    {"python pypy", "c", "WXQ", .value_words = "--check-hash-based-pycs", .module_letter = 'm',
     .entry_point = "__main__.py"},
    {"sh ash dash bash ksh mksh zsh yash csh tcsh", "cs", "oO",
     .value_words = "--rcfile --init-file --emulate"},
    {"fish", "c", "Cdfop", .ending_words = "--command", .value_words = "--init-command"},
    {"perl", "eE", "I", "CDFMVdimx"},
    {"ruby", "eS", "CEIr", "FKWix", .value_words = "--encoding --enable --disable"},
    {"node nodejs", "ep", "Cr", .ending_words = "--eval --print --run",
     .value_words = "--require --import --loader --experimental-loader --conditions --env-file "
                    "--title --input-type --inspect-port --icu-data-dir --openssl-config",
     .entry_point = "package.json", .suffix = ".js"},
    {"deno bun", "ep", "cr", .ending_words = "--eval --print",
     .value_words = "--config --import-map --cert --location --seed --preload --cwd",
     .run_words = "run"},
    {"julia", "eE", "CJLpt", .ending_words = "--eval --print"},
    {"love", .entry_point = "main.lua"},
    {"php", "rBRS", "cdtz"},
    {"lua luajit", "e", "lj", "O"},
    {"gjs gjs-console", "c", "I", .ending_words = "--command", .value_words = "--include-path"},
    {"guile", "c", "CLelx"},
    {"tclsh wish", .value_words = "-encoding -display -geometry -name"},
    {"mono mono-sgen dotnet", .value_words = "--config --runtimeconfig --depsfile",
     .run_words = "exec"},
    {"java", .kind = COMMAND_JAVA},
    {"electron", "i", "r", .value_words = "--require", .kind = COMMAND_BUNDLE},
    {"box64 box86", .kind = COMMAND_LOADED},
    {"wine wine-preloader wine64-preloader", .kind = COMMAND_WINDOWS},
};

static const Interpreter loader = {
    .value_words = "--library-path --preload --audit --argv0 --inhibit-rpath "
                   "--glibc-hwcaps-prepend --glibc-hwcaps-mask",
    .ending_words = "--list --verify",
    .kind = COMMAND_LOADED,
};

static const char *base_name(const char *path)
{
    const char *slash = strrchr(path, '/');

    return slash ? slash + 1 : path;
}

gboolean command_is_listed(const char *list, const char *word, gsize length)
{
    while (list && *list) {
        gsize listed = strcspn(list, " ");
        if (listed == length && strncmp(list, word, length) == 0)
            return TRUE;
        list += listed + (list[listed] == ' ');
    }
    return FALSE;
}

static gboolean has_letter(const char *letters, char letter)
{
    return letters && strchr(letters, letter);
}

gboolean command_is_loader(const char *program)
{
    const char *name = base_name(program);

    return (g_str_has_prefix(name, "ld-") || g_str_has_prefix(name, "ld.so") ||
            g_str_has_prefix(name, "ld64.so")) &&
           strstr(name, ".so");
}

static const Interpreter *find_interpreter(const char *program)
{
    const char *name = base_name(program);
    /* python3.13t and perl5.36-x86_64-linux-gnu go by what precedes their version. */
    gsize stem = strcspn(name, "0123456789");

    while (stem > 0 && name[stem - 1] == '-')
        stem--;
    for (guint i = 0; i < G_N_ELEMENTS(interpreters); i++) {
        const char *names = interpreters[i].names;
        if (command_is_listed(names, name, strlen(name)) ||
            (command_is_listed(names, name, stem) &&
             (strchr(name, '.') || !name[stem + strspn(name + stem, "-0123456789")])))
            return &interpreters[i];
    }
    return command_is_loader(program) ? &loader : NULL;
}

gboolean command_is_interpreter(const char *program)
{
    return find_interpreter(program) != NULL;
}

gboolean command_is_module(const char *text)
{
    gsize length = strlen(text);

    return length > 0 && length <= MAX_MODULE_LENGTH && strspn(text, MODULE_CHARACTERS) == length;
}

static Command module_command(const char *name)
{
    if (!name || !command_is_module(name))
        return (Command){COMMAND_ITSELF};
    return (Command){COMMAND_MODULE, name};
}

/* Steps over a word of short options and its value. FALSE if no script can follow. */
static gboolean skip_letters(const Interpreter *interpreter, char *const **word, Command *command)
{
    for (const char *letter = **word + 1; *letter; letter++) {
        if (*letter == interpreter->module_letter) {
            *command = module_command(letter[1] ? letter + 1 : (*word)[1]);
            return FALSE;
        }
        if (has_letter(interpreter->ending_letters, *letter))
            return FALSE;
        if (has_letter(interpreter->suffix_letters, *letter))
            break;
        if (has_letter(interpreter->value_letters, *letter)) {
            *word += !letter[1] && (*word)[1];
            break;
        }
    }
    return TRUE;
}

static Command parse_options(const Interpreter *interpreter, char *const *word)
{
    Command command = {COMMAND_ITSELF};

    if (*word && command_is_listed(interpreter->run_words, *word, strlen(*word)))
        word++;
    for (; *word; word++) {
        const char *text = *word;
        if (g_str_equal(text, "--")) {
            word++;
            break;
        }
        if (text[0] != '-' && !(text[0] == '+' && has_letter(interpreter->value_letters, 'o')))
            break;
        if (!text[1] || command_is_listed(interpreter->ending_words, text, strcspn(text, "=")))
            return command;
        if (command_is_listed(interpreter->value_words, text, strlen(text)))
            word += word[1] != NULL;
        else if (text[1] != '-' && !skip_letters(interpreter, &word, &command))
            return command;
    }
    if (!*word)
        return command;
    return (Command){
        .kind = interpreter->kind == COMMAND_ITSELF ? COMMAND_SCRIPT : interpreter->kind,
        .subject = *word,
        .position = word,
        .entry_point = interpreter->entry_point,
        .suffix = interpreter->suffix,
        .is_python = interpreter->module_letter != '\0',
    };
}

static Command parse_electron(const Interpreter *electron, char *const *arguments)
{
    for (char *const *word = arguments + 1; *word && **word == '-'; word++) {
        if (g_str_has_prefix(*word, "--type="))
            return (Command){COMMAND_CHILD};
        if (g_str_has_prefix(*word, "--app="))
            return (Command){COMMAND_BUNDLE, *word + strlen("--app="), word};
    }
    return parse_options(electron, arguments + 1);
}

/* Any program can be given an archive as a document, so the caller has to confirm this guess. */
static Command guess_renamed_electron(char *const *arguments)
{
    char *const *word = arguments + 1;

    while (*word && **word == '-' && !g_str_has_prefix(*word, "--type="))
        word++;
    if (*word && **word == '-')
        return (Command){COMMAND_CHILD};
    if (*word && g_str_has_suffix(*word, ".asar"))
        return (Command){COMMAND_BUNDLE, *word, word};
    return (Command){COMMAND_ITSELF};
}

/* Wine starts as "PRELOADER WINE PROGRAM", and then removes the words before the program. */
static Command parse_wine(char *const *word)
{
    while (*word && command_is_interpreter(*word))
        word++;

    gsize length = *word ? strlen(*word) : 0;
    if (length > strlen(".exe") && g_ascii_strcasecmp(*word + length - strlen(".exe"), ".exe") == 0)
        return (Command){COMMAND_WINDOWS, *word};
    return (Command){COMMAND_ITSELF};
}

static gboolean is_named(const char *path, const char *comm)
{
    return strncmp(base_name(path), comm, PROC_COMM_SIZE - 1) == 0;
}

Command command_parse(const char *program, const char *comm, char *const *arguments)
{
    const Interpreter *interpreter = find_interpreter(program);

    if (!arguments[0])
        return (Command){COMMAND_ITSELF};
    if (interpreter && interpreter->kind == COMMAND_WINDOWS)
        return parse_wine(arguments);

    /* The kernel runs "INTERPRETER [OPTION] SCRIPT", and names the process after the script. */
    for (guint i = 1; i <= 2 && arguments[i] && !is_named(arguments[0], comm); i++) {
        if (is_named(arguments[i], comm))
            return (Command){COMMAND_SHEBANG, arguments[i]};
    }
    if (!interpreter)
        return guess_renamed_electron(arguments);
    if (interpreter->kind == COMMAND_JAVA)
        return (Command){COMMAND_JAVA};
    if (interpreter->kind == COMMAND_BUNDLE)
        return parse_electron(interpreter, arguments);
    return parse_options(interpreter, arguments + 1);
}

GStrv command_split_title(const char *program, char *const *arguments)
{
    /* What is left of the old arguments is filled with NULs, which read as empty words. */
    if (!arguments[0] || (arguments[1] && *arguments[1]))
        return NULL;

    /* The line starts with the program's path, which may have spaces of its own. */
    g_autofree char *start = g_strconcat(base_name(program), " ", NULL);
    const char *found = strstr(arguments[0], start);
    const Interpreter *interpreter = find_interpreter(program);
    if (!found || (interpreter && interpreter->kind != COMMAND_BUNDLE))
        return NULL;
    return g_strsplit(found, " ", -1);
}

char *command_parse_shebang(const char *bytes, gsize length)
{
    if (length < 2 || bytes[0] != '#' || bytes[1] != '!')
        return NULL;

    g_autofree char *line = g_strndup(bytes + 2, length - 2);
    const char *start = line + strspn(line, " \t");
    return g_strndup(start, strcspn(start, " \t\n"));
}
