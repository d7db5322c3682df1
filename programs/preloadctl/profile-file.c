#include "programs/preloadctl/profile-file.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "config/source.h"
#include "profile/format.h"
#include "util/error.h"
#include "util/json.h"
#include "util/text.h"

/* ---- Describing ---- */

static void put_files(GString *out, const ProfileApp *app)
{
    json_open(out, "entries", '[');
    for (guint i = 0; i < app->entries->len; i++) {
        json_open(out, NULL, '{');
        json_put_text(out, "path", profile_entry(app, i)->path);
        json_put_int(out, "bytes", (gint64)profile_entry_bytes(app, profile_entry(app, i)));
        json_close(out, '}');
    }
    json_close(out, ']');
}

static void put_apps(GString *out, const Profile *profile, gboolean with_files)
{
    json_open(out, "apps", '[');
    for (guint i = 0; i < profile->len; i++) {
        const ProfileApp *app = profile->pdata[i];
        ProfileTotals totals = profile_totals(app);

        json_open(out, NULL, '{');
        json_put_text(out, "path", app->name);
        json_put_bool(out, "ahead", app->is_ahead);
        json_put_text(out, "learned_from", trace_detail_words[app->detail]);
        json_put_int(out, "bytes", (gint64)totals.bytes);
        json_put_int(out, "files", totals.files);
        json_put_int(out, "names", totals.names);
        if (with_files)
            put_files(out, app);
        json_close(out, '}');
    }
    json_close(out, ']');
}

static const char *plural(guint count)
{
    return count == 1 ? "" : "s";
}

static void print_app(FILE *stream, const ProfileApp *app)
{
    ProfileTotals totals = profile_totals(app);
    g_autofree char *name = text_inert(app->name);
    g_autofree char *size = text_size(totals.bytes);

    fprintf(stream, "%s: %s in %u file%s, and %u name%s%s\n", name, size, totals.files,
            plural(totals.files), totals.names, plural(totals.names),
            app->is_ahead ? "; to be fetched ahead" : "");
}

static void print_files(const ProfileApp *app)
{
    for (guint i = 0; i < app->entries->len; i++) {
        const ProfileEntry *entry = profile_entry(app, i);
        g_autofree char *size = text_size(profile_entry_bytes(app, entry));
        g_autofree char *path = text_inert(entry->path);

        if (entry->range_count > 0)
            printf("%12s  %s\n", size, path);
    }
}

int profile_show_run(const CtlInvocation *invocation)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Profile) profile = profile_load(invocation->arguments[0], &error);
    gboolean json = invocation->json;

    if (!profile)
        return subcommand_fail(error);

    for (guint i = 0; !json && i < profile->len; i++) {
        print_app(stdout, profile->pdata[i]);
        print_files(profile->pdata[i]);
    }
    if (json) {
        g_autoptr(GString) out = g_string_new(NULL);
        json_open(out, NULL, '{');
        json_put_int(out, "version", PROFILE_VERSION);
        put_apps(out, profile, TRUE);
        printf("%s}\n", out->str);
    }
    return EXIT_SUCCESS;
}

/* ---- Writing ---- */

const char *profile_root(const CtlInvocation *options)
{
    return options->root && !g_str_equal(options->root, "/") ? options->root : "";
}

gboolean is_standard_output(const char *path)
{
    return g_strv_contains((const char *[]){"-", "/dev/stdout", "/dev/fd/1", NULL}, path);
}

/* The file is opened only once the profile is ready, which may be long after this. */
static gboolean check_output(const char *path, GError **error)
{
    g_autofree char *folder = g_path_get_dirname(path);
    g_autoptr(GBytes) start = profile_read_bytes(path, PAGE_BYTES, FALSE, NULL);
    gsize length = start ? g_bytes_get_size(start) : 0;
    g_autofree char *text =
        length ? source_decode(g_bytes_get_data(start, NULL), length, &(const char *){0}) : NULL;

    if (text && !strstr(text, "preload-profile"))
        return fail(error, "%s is not a profile, and would be lost; name another file", path);
    if (g_file_test(path, G_FILE_TEST_IS_DIR))
        return fail(error, "%s is a folder; name a file", path);
    return access(access(path, F_OK) == 0 && !start ? path : folder, W_OK) == 0 ||
           fail_errno(error, "cannot write %s", path);
}

gboolean write_options_check(const CtlInvocation *options, Sharing *sharing, GError **error)
{
    *sharing = (Sharing){profile_root(options), options->keeps_personal, options->included};
    if (!options->output || !*options->output)
        return fail(error, "name the file to write with --output");
    return is_standard_output(options->output) || check_output(options->output, error);
}

static void tell_left_out(const LeftOut *left_out)
{
    g_autofree char *size = text_size(left_out->bytes);
    g_autofree char *largest = left_out->largest ? text_inert(left_out->largest) : NULL;

    if (largest)
        fprintf(stderr,
                "Left out as personal: %s in %u file%s, the largest %s. "
                "--include PATH keeps one, and --personal all.\n",
                size, left_out->files, plural(left_out->files), largest);
}

gboolean profile_write_and_tell(Profile *profile, const CtlInvocation *options,
                                const LeftOut *left_out, GError **error)
{
    FILE *stream = is_standard_output(options->output) ? stderr : stdout;
    g_autoptr(GString) text = profile_to_text(profile);
    /* A limit would otherwise show only on the machine that the profile is for. */
    g_autoptr(Profile) checked = profile_parse(text->str, text->len, options->output, error);
    g_autoptr(Output) output = checked ? output_open(options->output, NULL, error) : NULL;

    if (!output)
        return FALSE;
    output_write(output, text);
    if (!output_commit(output, error))
        return FALSE;

    for (guint i = 0; !options->json && i < profile->len; i++)
        print_app(stream, profile->pdata[i]);
    if (options->json) {
        g_autoptr(GString) out = g_string_new(NULL);
        json_open(out, NULL, '{');
        json_put_text(out, "output", options->output);
        put_apps(out, profile, FALSE);
        json_put_int(out, "personal_files", left_out->files);
        json_put_int(out, "personal_bytes", (gint64)left_out->bytes);
        fprintf(stream, "%s}\n", out->str);
    }
    fflush(stream);
    tell_left_out(left_out);
    return TRUE;
}
