#include "server/call.h"

#include "appname.h"
#include "server/apps.h"
#include "util/json.h"
#include "util/text.h"

void call_run(Call *call, void (*command)(Call *call))
{
    call->parts = call->target->begin_request(call->target->daemon);
    call->out = g_string_new(NULL);
    command(call);
    if (call->out) {
        client_reply(call->client, call->out->str);
        g_string_free(call->out, TRUE);
    }
}

Pending *call_defer(Call *call)
{
    Pending *pending = g_new(Pending, 1);

    *pending = (Pending){call->client, g_steal_pointer(&call->out)};
    return pending;
}

void pending_finish(Pending *pending, const char *problem)
{
    json_close(pending->out, '}');
    if (problem)
        client_fail(pending->client, "%s", problem);
    else
        client_reply(pending->client, pending->out->str);
    g_string_free(pending->out, TRUE);
    g_free(pending);
}

void pending_finish_saved(void *pending, const GError *error)
{
    pending_finish(pending, error ? error->message : NULL);
}

void call_refuse(Call *call, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    g_autofree char *problem = g_strdup_vprintf(format, arguments);
    va_end(arguments);
    g_autofree char *inert = text_inert(problem);
    pending_finish(call_defer(call), inert);
}

/* ---- Naming an app ---- */

/* From the best way in which a name can fit to the worst. */
typedef enum {
    FITS_MENU,
    FITS_PROGRAM,
    FITS_START_OF_MENU,
    FIT_COUNT,
} Fit;

static gboolean answers_to(const Call *call, const App *app, Fit fit)
{
    const char *typed = call->arguments[0];

    if (fit == FITS_PROGRAM) {
        g_autofree char *shown = text_inert(app->name);
        return g_str_equal(shown, typed) || appname_answers_to(app->name, typed);
    }
    /* In lower case it is the name of a program. */
    if (app->role == GROUP_LOGIN &&
        (fit == FITS_MENU ? g_str_equal(typed, LOGIN_NAME)
                          : menu_name_matches(LOGIN_NAME, typed, FALSE)))
        return TRUE;
    for (const char *const *name = app_menu_names(app, call->viewer); name && *name; name++) {
        if (fit == FITS_MENU ? g_str_equal(*name, typed) : menu_name_matches(*name, typed, TRUE))
            return TRUE;
    }
    return FALSE;
}

App *call_find_app(Call *call)
{
    const Catalog *catalog = call->parts.pipeline->catalog;
    g_autoptr(GString) names = g_string_new(NULL);
    gboolean is_ambiguous = FALSE;
    App *found = NULL;

    for (guint i = 0; i < 2; i++) {
        if (may_see(catalog_find_app(catalog, call->arguments[i]), call->viewer))
            return catalog_find_app(catalog, call->arguments[i]);
    }
    for (Fit fit = 0; !found && fit < FIT_COUNT; fit++) {
        call->is_named_by_menu = fit != FITS_PROGRAM;
        CATALOG_FOREACH_APP (catalog, app) {
            if (!may_see(app, call->viewer) || !answers_to(call, app, fit))
                continue;
            App *leader = app_leader(catalog, app);
            g_autofree char *shown = text_inert(app->name);
            g_string_append_printf(names, "%s%s", found ? ", " : "", shown);
            is_ambiguous |= found && (app_leader(catalog, found) != leader ||
                                      (fit == FITS_PROGRAM && app->role == GROUP_LOGIN));
            if (!found || app == leader)
                found = app;
        }
    }
    if (!is_ambiguous)
        return found;
    call_refuse(call, "that name fits several apps; give the path of one: %s", names->str);
    return NULL;
}

GPtrArray *call_find_programs(const Call *call, const App *app)
{
    const Catalog *catalog = call->parts.pipeline->catalog;
    GPtrArray *programs = call->is_named_by_menu && app->role == GROUP_LOGIN
                              ? app_programs(catalog, app)
                              : app_wished_programs(catalog, app);

    for (guint i = programs->len; i-- > 0;) {
        if (!may_see(programs->pdata[i], call->viewer))
            g_ptr_array_remove_index(programs, i);
    }
    return programs;
}

App *call_require_app(Call *call)
{
    App *app = call_find_app(call);

    if (!app && call->out && call->viewer != 0)
        call_refuse(call, "permission denied: %s is not a known app that you have started",
                    call->arguments[0]);
    else if (!app && call->out)
        call_refuse(call, "%s is not a known app; `preloadctl explain` says why",
                    call->arguments[0]);
    return app;
}
