#include "programs/preloadctl/subcommand.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "programs/commands/command-line.h"
#include "util/error.h"

struct Output {
    char *path;
    char *temporary; /* NULL if `file` is the destination itself */
    FILE *file;
};

int subcommand_fail(const GError *error)
{
    if (g_error_matches(error, CORE_ERROR, CORE_ERROR_WITH_EXCERPT))
        program_say_lines(error->message);
    else
        program_say("%s", error->message);
    return EXIT_FAILURE;
}

Input *input_open(const char *path, GError **error)
{
    FILE *file = g_str_equal(path, "-") ? stdin : fopen(path, "re");

    if (!file)
        fail_errno(error, "cannot read %s", path);
    return file;
}

void input_close(Input *input)
{
    if (input != stdin)
        fclose(input);
}

gboolean input_is_file(Input *input, const char *path)
{
    struct stat ours, theirs;

    return input && stat(path, &ours) == 0 && fstat(fileno(input), &theirs) == 0 &&
           S_ISREG(ours.st_mode) && ours.st_dev == theirs.st_dev && ours.st_ino == theirs.st_ino;
}

gboolean output_check(const char *path, Input *input, GError **error)
{
    return !input_is_file(input, path) ||
           fail(error, "%s is the trace itself; name another file to write", path);
}

static gboolean open_file(Output *output, GError **error)
{
    struct stat old;
    gboolean exists = lstat(output->path, &old) == 0;

    /* A rename would replace a link or a device, rather than write to it. */
    if (exists && !S_ISREG(old.st_mode)) {
        output->file = fopen(output->path, "we");
    } else {
        g_autofree char *temporary = g_strconcat(output->path, ".XXXXXX", NULL);
        int fd = g_mkstemp_full(temporary, O_WRONLY | O_CLOEXEC,
                                exists ? (int)(old.st_mode & 0666) : 0666);
        output->file = fd >= 0 ? fdopen(fd, "w") : NULL;
        output->temporary = fd >= 0 ? g_steal_pointer(&temporary) : NULL;
    }
    return output->file || fail_errno(error, "cannot write %s", output->path);
}

Output *output_open(const char *path, Input *input, GError **error)
{
    g_autoptr(Output) output = g_new0(Output, 1);

    if (!path || g_str_equal(path, "-")) {
        *output = (Output){.path = g_strdup("standard output"), .file = stdout};
        return g_steal_pointer(&output);
    }
    if (!output_check(path, input, error))
        return NULL;
    output->path = g_strdup(path);
    return open_file(output, error) ? g_steal_pointer(&output) : NULL;
}

gboolean output_write(Output *output, const GString *text)
{
    return fwrite(text->str, 1, text->len, output->file) == text->len;
}

gboolean output_commit(Output *output, GError **error)
{
    if (fflush(output->file) != 0 || ferror(output->file) ||
        (output->temporary && rename(output->temporary, output->path) < 0))
        return fail_errno(error, "cannot write %s", output->path);
    g_clear_pointer(&output->temporary, g_free);
    return TRUE;
}

void output_free(Output *output)
{
    if (output->file && output->file != stdout)
        fclose(output->file);
    if (output->temporary)
        unlink(output->temporary);
    g_free(output->temporary);
    g_free(output->path);
    g_free(output);
}
