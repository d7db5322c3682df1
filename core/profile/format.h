/* A profile's text, which is untrusted input. docs/profiles.md describes it. Any thread may call
 * these. */
#pragma once

#include "profile/profile.h"

/* Sorts the profile, so that equal profiles give equal text. */
GString *profile_to_text(Profile *profile);

/* An error begins with `origin` and the line's number. */
Profile *profile_parse(const char *bytes, gsize length, const char *origin, GError **error);
Profile *profile_parse_bytes(GBytes *bytes, const char *origin, GError **error);

/* The same for the first bytes of a file. If they show that it has a single app, the result has
 * that app with some of its entries. Otherwise it is NULL. */
Profile *profile_parse_start(const char *bytes, gsize length);

/* Reads at most a byte more than `limit_bytes`. It waits for a pipe only if `may_be_pipe`. */
GBytes *profile_read_bytes(const char *path, gsize limit_bytes, gboolean may_be_pipe,
                           GError **error);

/* Reads and parses a file that a command was given. */
Profile *profile_load(const char *path, GError **error);
