/* preloadctl profile export and import, which need a daemon. */
#include <stdlib.h>

#include "profile/format.h"
#include "programs/preloadctl/client.h"
#include "programs/preloadctl/profile-commands.h"
#include "util/error.h"
#include "util/text.h"

/* ---- Export ---- */

/* Moves the apps of the daemon's reply to `profile`, unless it has them. A NULL `app` is all. */
static gboolean ask_for_profile(const CtlInvocation *invocation, const char *app, Profile *profile,
                                GError **error)
{
    g_autoptr(JsonNode) reply =
        app ? client_ask_about(invocation, "export", app, NULL, error)
            : client_ask(invocation, (const char *[]){"export-all", NULL}, error);
    g_autoptr(GString) text = g_string_new(NULL);

    if (!reply)
        return FALSE;
    REPLY_FOREACH (reply, "lines", line)
        g_string_append_printf(text, "%s\n", reply_text(line, NULL));

    g_autoptr(Profile) part = profile_parse(text->str, text->len, "the daemon's answer", error);
    for (guint i = part ? part->len : 0; i-- > 0;) {
        if (!profile_find_app(profile, ((ProfileApp *)part->pdata[i])->name))
            g_ptr_array_add(profile, g_ptr_array_steal_index(part, i));
    }
    return part != NULL;
}

/* Returns why the app cannot be shared, or NULL. */
static const char *prepare_app(ProfileApp *app, const CtlInvocation *options,
                               const Sharing *sharing, LeftOut *left_out)
{
    left_out->hides_name = FALSE;
    profile_prepare_to_share(app, sharing, left_out);
    app->is_ahead = options->is_ahead;
    if (!options->has_blocks)
        g_array_set_size(app->blocks, 0);
    if (left_out->hides_name)
        return "its own path is personal; --personal keeps it";
    return app->entries->len == 0 ? "nothing that can be shared has been learned of it" : NULL;
}

static gboolean export(const CtlInvocation *invocation, const Sharing *sharing, GError **error)
{
    g_autoptr(Profile) profile = profile_new();
    g_auto(LeftOut) left_out = {0};

    if (invocation->all && !ask_for_profile(invocation, NULL, profile, error))
        return FALSE;
    for (char **app = invocation->arguments; *app; app++) {
        if (!ask_for_profile(invocation, *app, profile, error))
            return FALSE;
    }
    for (guint i = profile->len; i-- > 0;) {
        g_autofree char *name = text_inert(((ProfileApp *)profile->pdata[i])->name);
        const char *problem = prepare_app(profile->pdata[i], invocation, sharing, &left_out);
        if (!problem)
            continue;
        if (!invocation->all)
            return fail(error, "cannot export %s: %s", name, problem);
        fprintf(stderr, "Left out %s: %s.\n", name, problem);
        g_ptr_array_remove_index(profile, i);
    }
    if (profile->len == 0)
        return fail(error, "the daemon knows no app that can be exported");

    return profile_write_and_tell(profile, invocation, &left_out, error);
}

int profile_export_run(const CtlInvocation *invocation)
{
    g_autoptr(GError) error = NULL;
    Sharing sharing;

    if (!write_options_check(invocation, &sharing, &error))
        return command_line_refuse(invocation->command, error);
    return export(invocation, &sharing, &error) ? EXIT_SUCCESS : client_complain(error);
}

/* ---- Import ---- */

/* Every file is checked before any is used. Of two profiles of one app, the later counts. */
static Profile *load_all(char *const *paths, gboolean is_ahead, GError **error)
{
    g_autoptr(Profile) all = profile_new();

    for (; *paths; paths++) {
        g_autoptr(Profile) profile = profile_load(*paths, error);
        if (!profile)
            return NULL;
        while (profile->len > 0) {
            ProfileApp *app = g_ptr_array_steal_index(profile, profile->len - 1);
            app->is_ahead |= is_ahead;
            g_ptr_array_remove(all, (gpointer)profile_find_app(all, app->name));
            g_ptr_array_add(all, app);
        }
    }
    return g_steal_pointer(&all);
}

static void print_imported(JsonNode *reply)
{
    REPLY_FOREACH (reply, "apps", app) {
        if (reply_flag(app, "imported"))
            printf("Imported %s.\n", reply_text(app, "path"));
        else
            printf("Left out %s: %s.\n", reply_text(app, "path"), reply_text(app, "cause"));
    }
}

int profile_import_run(const CtlInvocation *invocation)
{
    g_autoptr(GError) error = NULL;
    g_autoptr(Profile) profile = load_all(invocation->arguments, invocation->is_ahead, &error);

    if (!profile)
        return subcommand_fail(error);

    g_autoptr(GString) text = profile_to_text(profile);
    g_autoptr(JsonNode) reply =
        client_ask(invocation, (const char *[]){"import", text->str, NULL}, &error);
    if (!reply)
        return client_complain(error);
    (invocation->json ? print_json : print_imported)(reply);
    return EXIT_SUCCESS;
}
