#include "programs/preloadctl/profile-file.h"

#include <stdlib.h>
#include <string.h>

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

int profile_show_main(GStrv *words)
{
    g_autoptr(GError) error = NULL;
    g_autofree char *socket = NULL;
    gboolean json = FALSE;
    const GOptionEntry options[] = {
        {"json", 0, 0, G_OPTION_ARG_NONE, &json, "Print JSON, with the names too", NULL},
        {"socket", 0, G_OPTION_FLAG_HIDDEN, G_OPTION_ARG_FILENAME, &socket},
        {NULL},
    };
    const SubcommandHelp help = {"FILE", "Checks a profile, and lists its apps and their files.",
                                 NULL, options};

    if (!subcommand_take_options(&help, words, &error) ||
        !(g_strv_length(*words) == 2 || fail(&error, "name one profile")))
        return subcommand_misused("profile show", error);
    g_autoptr(Profile) profile = profile_load((*words)[1], &error);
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

void write_options_clear(WriteOptions *options)
{
    g_free(options->output);
    g_free(options->root);
    g_strfreev(options->included);
}

GOptionEntry *write_options_entries(WriteOptions *options, const GOptionEntry *own)
{
    const GOptionEntry shared[] = {
        {"output", 'o', 0, G_OPTION_ARG_FILENAME, &options->output, "Write the profile here",
         "FILE"},
        {"ahead", 0, 0, G_OPTION_ARG_NONE, &options->is_ahead,
         "Mark it to be fetched before its first launch", NULL},
        {"include", 0, 0, G_OPTION_ARG_FILENAME_ARRAY, &options->included,
         "Keep this file or folder, though it may be personal", "PATH"},
        {"personal", 0, 0, G_OPTION_ARG_NONE, &options->keeps_personal,
         "Keep all home folders, user names and documents", NULL},
        {"root", 0, 0, G_OPTION_ARG_FILENAME, &options->root,
         "Keep only what is in this image, by its path there", "DIR"},
        {"blocks", 0, 0, G_OPTION_ARG_NONE, &options->has_blocks,
         "Add where the folders lie, for exact copies of this disk (root)", NULL},
        {"json", 0, 0, G_OPTION_ARG_NONE, &options->json, "Print the summary as JSON", NULL},
    };
    GArray *entries = g_array_new(TRUE, TRUE, sizeof(GOptionEntry));

    g_array_append_vals(entries, shared, G_N_ELEMENTS(shared));
    for (; own->long_name; own++)
        g_array_append_vals(entries, own, 1);
    return (GOptionEntry *)(void *)g_array_free(entries, FALSE);
}

static gboolean make_real(char **path, const char *option, GError **error)
{
    char *real = realpath(*path, NULL);

    if (!real)
        return fail_errno(error, "%s %s", option, *path);
    g_free(*path);
    *path = real;
    return TRUE;
}

gboolean profile_resolve_root(char **root, GError **error)
{
    if (!*root)
        *root = g_strdup("/");
    if (!make_real(root, "--root", error))
        return FALSE;
    if (!g_file_test(*root, G_FILE_TEST_IS_DIR))
        return fail(error, "--root %s is not a folder", *root);
    if (g_str_equal(*root, "/"))
        **root = '\0';
    return TRUE;
}

gboolean write_options_check(WriteOptions *options, Sharing *sharing, GError **error)
{
    if (!options->output || !*options->output)
        return fail(error, "name the file to write with --output");
    if (!profile_resolve_root(&options->root, error))
        return FALSE;
    for (char **path = options->included; path && *path; path++) {
        if (!make_real(path, "--include", error))
            return FALSE;
    }
    *sharing = (Sharing){options->root, options->keeps_personal, options->included};
    return TRUE;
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

gboolean profile_write_and_tell(Profile *profile, Output *output, const WriteOptions *options,
                                const LeftOut *left_out, GError **error)
{
    FILE *stream = g_str_equal(options->output, "-") ? stderr : stdout;
    g_autoptr(GString) text = profile_to_text(profile);
    /* A limit would otherwise show only on the machine that the profile is for. */
    g_autoptr(Profile) checked = profile_parse(text->str, text->len, options->output, error);

    if (!checked)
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
