/* The folders of installed profiles. It keeps only hashes of their apps' names, and reads a profile
 * when its app first starts. It belongs to the main thread, and reads files on others. */
#pragma once

#include "profile/profile.h"
#include "versions/updates.h"

typedef struct Library Library;

/* `added` is called when apps that are to be fetched ahead have joined the catalog. */
Library *library_new(Scanners *scanners, Updates *updates, void (*added)(void *data), void *data);
void library_free(Library *library);

/* Takes the value of system.profiles. The folders are read again whenever they change. */
void library_scan(Library *library, char *const *folders);

/* Begins to read the profile that an unknown program which is starting may have, and returns
 * whether it has. scanners_adopt() is then called after that. */
gboolean library_start_profile_search(Library *library, const char *name, uid_t uid);

/* Adds "profiles" and "profile_problem" to an open JSON object. */
void library_describe(GString *out, const Library *library);

/* Puts an app into the catalog, to be fetched as `uid`. Returns NULL, or why it did not. */
const char *library_adopt(Pipeline *pipeline, const ProfileApp *from, uid_t uid);
