/* The form of an app's name: "FILE", then perhaps " -m MODULE", then perhaps " --env ENVIRONMENT".
 *
 * FILE is a host path, which for a folder ends in a slash so that prefix rules cover it. MODULE is
 * a Python module or a Java main class. ENVIRONMENT is the folder of a Python environment, or a
 * digest of a Java class path. These functions touch no file, and any thread may call them. */
#pragma once

#include <glib.h>

#define APPNAME_ENVIRONMENT_MARK " --env "

/* `module` and `environment` may be NULL. */
char *appname_join(const char *file, const char *module, const char *environment);

/* The FILE of a name. */
char *appname_file(const char *name);

/* The names by which a person may call the app. The long ones are the whole name and its shorter
 * beginnings. The short ones have no folder, and the module is one of them. An interpreter alone
 * is not a name of what it runs. */
GStrv appname_long_names(const char *name);
GStrv appname_short_names(const char *name);

/* Whether `typed` is one of those. */
gboolean appname_answers_to(const char *name, const char *typed);

/* The files without which the app cannot start: FILE, or those that may stand for it if it is a
 * folder, and the one that marks its environment. An app need not have had all of them. */
GStrv appname_key_files(const char *name);
