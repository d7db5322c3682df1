#include "lab/logs/anonymizer.h"

#include <string.h>

/* 96 bits: a collision among a billion names has odds of one in 10^11. */
#define HASH_DIGITS 24

struct Anonymizer {
    GHmac *keyed;
    char app[HASH_DIGITS + 2], path[HASH_DIGITS + 2], user[HASH_DIGITS + 2];
};

Anonymizer *anonymizer_new(GBytes *key)
{
    Anonymizer *anonymizer = g_new0(Anonymizer, 1);

    anonymizer->keyed =
        g_hmac_new(G_CHECKSUM_SHA256, g_bytes_get_data(key, NULL), g_bytes_get_size(key));
    return anonymizer;
}

void anonymizer_free(Anonymizer *anonymizer)
{
    g_hmac_unref(anonymizer->keyed);
    g_free(anonymizer);
}

static const char *hash_name(const Anonymizer *anonymizer, const char *name, char *out)
{
    if (!*name)
        return "";
    g_autoptr(GHmac) hmac = g_hmac_copy(anonymizer->keyed);
    g_hmac_update(hmac, (const guchar *)name, -1);
    /* The slash keeps a spreadsheet from reading the digits as a number. */
    g_snprintf(out, HASH_DIGITS + 2, "/%s", g_hmac_get_string(hmac));
    return out;
}

static uid_t hash_uid(const Anonymizer *anonymizer, uid_t uid)
{
    char text[32], hash[HASH_DIGITS + 2];

    if (uid == 0 || uid == (uid_t)-1)
        return uid;
    g_snprintf(text, sizeof text, "uid %u", uid);
    hash_name(anonymizer, text, hash);
    /* Its last 28 bits. */
    return 1 + (uid_t)g_ascii_strtoull(hash + strlen(hash) - 7, NULL, 16);
}

TraceRow anonymizer_apply(Anonymizer *anonymizer, const TraceRow *row)
{
    TraceRow result = *row;

    result.app = hash_name(anonymizer, row->app, anonymizer->app);
    result.path = hash_name(anonymizer, row->path, anonymizer->path);
    result.user = hash_name(anonymizer, row->user ? row->user : "", anonymizer->user);
    result.uid = hash_uid(anonymizer, row->uid);
    return result;
}
