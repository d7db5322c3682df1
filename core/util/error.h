/* The one GError domain. Messages are written for the user and name the cause. It keeps no state of
 * its own, so any thread may call it. */
#pragma once

#include <glib.h>

#define CORE_ERROR core_error_quark()
GQuark core_error_quark(void);

typedef enum {
    CORE_ERROR_FAILED,
    CORE_ERROR_UNAVAILABLE, /* cannot work on this machine, but nothing is broken */
    CORE_ERROR_NOT_FOUND,
    CORE_ERROR_WITH_EXCERPT, /* the message goes on with lines that show the place in a file */
} CoreError;

/* Sets CORE_ERROR_FAILED and returns FALSE. */
gboolean fail(GError **error, const char *format, ...) G_GNUC_PRINTF(2, 3);

/* The same, with ": " and the text of errno appended. */
gboolean fail_errno(GError **error, const char *format, ...) G_GNUC_PRINTF(2, 3);
