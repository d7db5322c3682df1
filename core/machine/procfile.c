#include "machine/procfile.h"

#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#define MAX_FILE_BYTES (1 << 20)

char *procfile_read(const char *directory, const char *name)
{
    g_autofree char *path = g_strconcat(directory, "/", name, NULL);
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    char buffer[8192];

    if (fd < 0)
        return NULL;
    GString *text = g_string_new(NULL);
    ssize_t count = 0;
    while (text->len < MAX_FILE_BYTES && (count = read(fd, buffer, sizeof buffer)) > 0)
        g_string_append_len(text, buffer, count);
    close(fd);
    return count < 0 ? g_string_free(text, TRUE) : g_strchomp(g_string_free(text, FALSE));
}

guint procfile_numbers(const char *text, guint64 *values, guint count)
{
    guint found = 0;

    for (; text && found < count; found++) {
        char *end = NULL;
        text += strspn(text, " \t");
        if (!g_ascii_isdigit(*text))
            break;
        values[found] = g_ascii_strtoull(text, &end, 10);
        text = end;
    }
    return found;
}

gboolean procfile_number(const char *directory, const char *name, guint64 *value)
{
    g_autofree char *text = procfile_read(directory, name);

    return procfile_numbers(text, value, 1) == 1;
}

gboolean procfile_field(const char *text, const char *key, guint64 *value)
{
    size_t length = strlen(key);

    for (const char *at = text; at && (at = strstr(at, key)); at += length) {
        if ((at == text || at[-1] == '\n') && (at[length] == ':' || at[length] == ' '))
            return procfile_numbers(at + length + 1, value, 1) == 1;
    }
    return FALSE;
}
