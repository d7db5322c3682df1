#include "command.h"

#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

/* The line's first word is the program, and unless `comm` says otherwise, the process's name. */
static void expect(const char *line, const char *comm, CommandKind kind, const char *subject)
{
    g_auto(GStrv) words = g_strsplit(line, " ", -1);
    g_autofree char *name = g_path_get_basename(words[0]);
    Command command = command_parse(words[0], comm ? comm : name, words);

    if (command.kind != kind || g_strcmp0(command.subject, subject) != 0)
        fail_msg("%s: kind %d, %s", line, command.kind, command.subject ? command.subject : "none");
}

static void options_and_their_values_are_skipped(void **state)
{
    static const char *const lines[] = {
        "/usr/bin/python3.11 it secret",
        "python3.13t -u -W ignore -Xdev it secret",
        "python -uW error -- it",
        "bash -eo pipefail +O extglob --rcfile rc it",
        "perl5.36.0 -I lib -Mfeature=say -w it",
        "ruby3.1 -r json -W0 it",
        "node --require hook --max-old-space-size=64 it",
        "php8.2 -d a=b -f it",
        "lua5.4 -l mod it",
        "deno run -A --config deno.json it secret",
        "dotnet exec --depsfile deps it",
    };

    for (guint i = 0; i < G_N_ELEMENTS(lines); i++)
        expect(lines[i], NULL, COMMAND_SCRIPT, "it");
    expect("/lib64/ld-linux-x86-64.so.2 --library-path lib it", NULL, COMMAND_LOADED, "it");
    expect("electron25 -r hook --no-sandbox it secret", NULL, COMMAND_BUNDLE, "it");
    expect("electron --no-sandbox --type=zygote", NULL, COMMAND_CHILD, NULL);
}

static void inline_code_and_other_programs_name_no_script(void **state)
{
    static const char *const lines[] = {
        "python3",
        "python3 -c code secret",
        "python3 - secret",
        "python3 -W",
        "sh -ec code secret",
        "sh -s secret",
        "perl -ne code file",
        "node --eval=code secret",
        "electron --interactive",
        "cat secret",
        "cat cat",
        "sha256sum secret",
        "sh1ft secret",
        "wine64 winecfg",
    };

    for (guint i = 0; i < G_N_ELEMENTS(lines); i++)
        expect(lines[i], NULL, COMMAND_ITSELF, NULL);
}

static void a_module_is_a_plain_name(void **state)
{
    expect("python3 -m http.server 8000", NULL, COMMAND_MODULE, "http.server");
    expect("python3 -Bumpip install", NULL, COMMAND_MODULE, "pip");
    expect("python3 -m ../../bin/x", NULL, COMMAND_ITSELF, NULL);
    expect("python3 -m", NULL, COMMAND_ITSELF, NULL);
}

static void any_interpreter_is_known_by_the_process_name(void **state)
{
    expect("/usr/bin/awk -f /bin/report data", "report", COMMAND_SHEBANG, "/bin/report");
    expect("/opt/lisp ./a-name-that-is-cut-short", "a-name-that-is-", COMMAND_SHEBANG,
           "./a-name-that-is-cut-short");
    expect("/usr/bin/awk -f /bin/report data", "worker", COMMAND_ITSELF, NULL);
}

static void wine_names_its_program(void **state)
{
    expect("wine64-preloader /usr/lib/wine/wine64 C:\\a.EXE x", NULL, COMMAND_WINDOWS, "C:\\a.EXE");
}

static void a_shebang_names_its_first_word(void **state)
{
    g_autofree char *spaced = command_parse_shebang("#! /bin/sh -e\n", 14);
    g_autofree char *cut = command_parse_shebang("#!/bin/shell", 9);

    assert_string_equal(spaced, "/bin/sh");
    assert_string_equal(cut, "/bin/sh");
    assert_null(command_parse_shebang("#!", 1));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(options_and_their_values_are_skipped),
        cmocka_unit_test(inline_code_and_other_programs_name_no_script),
        cmocka_unit_test(a_module_is_a_plain_name),
        cmocka_unit_test(any_interpreter_is_known_by_the_process_name),
        cmocka_unit_test(wine_names_its_program),
        cmocka_unit_test(a_shebang_names_its_first_word),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
