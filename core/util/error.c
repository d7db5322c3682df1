#include "util/error.h"

#include <errno.h>

G_DEFINE_QUARK(preload, core_error)

gboolean fail(GError **error, const char *format, ...)
{
    va_list args;

    va_start(args, format);
    g_propagate_error(error, g_error_new_valist(CORE_ERROR, CORE_ERROR_FAILED, format, args));
    va_end(args);
    return FALSE;
}

gboolean fail_errno(GError **error, const char *format, ...)
{
    const char *cause = g_strerror(errno);
    va_list args;

    va_start(args, format);
    g_autofree char *action = g_strdup_vprintf(format, args);
    va_end(args);
    return fail(error, "%s: %s", action, cause);
}
