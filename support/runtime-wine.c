/* Wine is given its program by a Unix path, or by a DOS path within its prefix. */
#include "runtimes.h"

static char *find_prefix(const Claimant *claimant)
{
    char *prefix = claim_getenv(claimant, "WINEPREFIX");
    if (prefix)
        return prefix;

    g_autofree char *home = claim_getenv(claimant, "HOME");
    return home ? g_build_filename(home, ".wine", NULL) : NULL;
}

char *wine_name(const Claimant *claimant, const char *program)
{
    g_autofree char *slashed = g_strdelimit(g_strdup(program), "\\", '/');
    if (!g_ascii_isalpha(slashed[0]) || slashed[1] != ':')
        return claim_find_file(claimant, slashed);

    g_autofree char *prefix = find_prefix(claimant);
    if (!prefix || prefix[0] != '/')
        return NULL;

    /* A drive is a link in the prefix: C:\x is PREFIX/dosdevices/c:/x. */
    slashed[0] = g_ascii_tolower(slashed[0]);
    g_autofree char *path = g_build_filename(prefix, "dosdevices", slashed, NULL);
    return claim_find_file(claimant, path);
}
