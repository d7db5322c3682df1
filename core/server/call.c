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

static gboolean answers_to(const App *app, const char *name)
{
    g_autofree char *shown = text_inert(app->name);

    return g_str_equal(shown, name) || appname_answers_to(app->name, name);
}

App *call_find_app(Call *call)
{
    const Catalog *catalog = call->parts.pipeline->catalog;
    g_autoptr(GString) names = g_string_new(NULL);
    App *found = NULL;
    guint count = 0;

    for (guint i = 0; i < 2; i++) {
        if (may_see(catalog_find_app(catalog, call->arguments[i]), call->viewer))
            return catalog_find_app(catalog, call->arguments[i]);
    }
    CATALOG_FOREACH_APP (catalog, app) {
        if (!may_see(app, call->viewer) || !answers_to(app, call->arguments[0]))
            continue;
        found = app;
        g_autofree char *shown = text_inert(app->name);
        g_string_append_printf(names, "%s%s", count++ ? ", " : "", shown);
    }
    if (count <= 1)
        return found;
    call_refuse(call, "that name fits several apps; give the path of one: %s", names->str);
    return NULL;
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
