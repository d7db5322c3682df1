/* Reads preload 0.6.4's preload.conf into the tree that the equivalent YAML would give. Lines are
 * split here, because GKeyFile does not say where a key was. */
#include "config/caps.h"
#include "config/readers.h"
#include "config/settings.h"
#include "config/value.h"

typedef enum {
    OLD_WORD,
    OLD_CLAMPED, /* 0.6.4 took any number */
    OLD_PROCESSES,
    OLD_PREFIXES,
    OLD_SORT,
} OldForm;

typedef struct {
    const char *name;
    const char *target;
    const char *default_value; /* 0.6.4's, where ours differs */
    OldForm form;
} OldKey;

static const OldKey old_keys[] = {
    {"model.cycle", "model.cycle"},
    {"model.halflife", "model.halflife"},
    {"model.usecorrelation", "plugins.markov.correlation", "true"},
    {"model.minsize", "model.minsize", NULL, OLD_CLAMPED},
    {"model.memtotal", "model.memtotal", NULL, OLD_CLAMPED},
    {"model.memfree", "model.memfree", "50", OLD_CLAMPED},
    {"model.memcached", "model.memcached", "0", OLD_CLAMPED},
    {"system.doscan", "system.doscan"},
    {"system.dopredict", "system.dopredict"},
    {"system.autosave", "system.autosave", NULL, OLD_CLAMPED},
    {"system.mapprefix", "system.mapprefix", "", OLD_PREFIXES},
    {"system.exeprefix", "system.exeprefix", "", OLD_PREFIXES},
    /* The file that 0.6.4 ships says "processes", but it reads "maxprocs", which so comes last. */
    {"system.processes", "fetch.depth", "30", OLD_PROCESSES},
    {"system.maxprocs", "fetch.depth", NULL, OLD_PROCESSES},
    {"system.sortstrategy", "fetch.order", "3", OLD_SORT},
};

typedef struct {
    const char *text; /* NULL if the key was not given */
    Place place;
} Given;

gboolean keyfile_detect(const Document *document)
{
    const char *line = document->text;

    /* To the first line that is neither blank nor a comment. */
    while (*(line += strspn(line, " \t\n")) == '#')
        line += strcspn(line, "\n");

    gboolean named_so = g_str_has_suffix(document->name, ".conf");
    if (*line != '[')
        return named_so && (!*line || line[strcspn(line, "=:\n")] == '=');
    return named_so || g_str_has_prefix(line, "[model]") || g_str_has_prefix(line, "[system]") ||
           (strstr(line, "\n[") && strchr(line, '='));
}

static void note_key(const char *group, const char *key, Given value, Place place, Given *given)
{
    g_autofree char *name = g_strconcat(group, ".", key, NULL);
    g_autoptr(GPtrArray) known = g_ptr_array_new();

    for (gsize i = 0; i < G_N_ELEMENTS(old_keys); i++) {
        if (g_str_equal(old_keys[i].name, name)) {
            if (*value.text || old_keys[i].form == OLD_PREFIXES)
                given[i] = value; /* in a key file, the last one wins */
            else
                warn_at(place, "ignoring %s, which has no value", name);
            return;
        }
        if (g_str_has_prefix(old_keys[i].name, group) && old_keys[i].name[strlen(group)] == '.')
            g_ptr_array_add(known, (gpointer)(old_keys[i].name + strlen(group) + 1));
    }

    const char *nearest = nearest_word(key, known);
    g_autofree char *hint = nearest ? g_strdup_printf("; did you mean '%s'?", nearest) : NULL;
    warn_at(place, "ignoring the unknown key '%.80s' in [%s]%s", key, group, hint ? hint : "");
}

/* A key file has no quoting, but people add it, and would lose a list's first and last items. */
static char *unquote(char *value)
{
    gsize length = strlen(value);

    if (length < 2 || !strchr("\"'", *value) || value[length - 1] != *value)
        return value;
    value[length - 1] = '\0';
    return value + 1;
}

/* Cuts `text` up in place; `given` points into it. */
static gboolean read_lines(const Document *document, char *text, Given *given, GError **error)
{
    const char *group = NULL;
    guint number = 0, key_count = 0;

    for (char *line; (line = strsep(&text, "\n"));) {
        char *start = g_strchomp(line) + strspn(line, " \t");
        char *equals = strchr(start, '=');
        Place place = {document, ++number, (guint)(start - line) + 1};

        if (!*start || *start == '#')
            continue;
        if (*start == '[' && g_str_has_suffix(start, "]") && strlen(start) <= 80) {
            start[strlen(start) - 1] = '\0';
            group = start + 1;
            continue;
        }
        if (!equals || equals == start)
            return fail_at(error, place, "expected [group], key = value, or a # comment");
        if (!group)
            return fail_at(error, place, "a key must come after [model] or [system]");
        if (++key_count > CONFIG_MAX_LIST_ITEMS)
            return fail_at(error, place, "more than the limit of %d keys", CONFIG_MAX_LIST_ITEMS);

        const char *value = unquote(equals + 1 + strspn(equals + 1, " \t"));
        *equals = '\0';
        note_key(group, g_strchomp(start),
                 (Given){value, {document, number, (guint)(value - line) + 1}}, place, given);
    }
    return TRUE;
}

static Node *convert_prefixes(Document *document, const OldKey *key, Given given, GError **error)
{
    g_autoptr(GKeyFile) file = g_key_file_new();
    g_autoptr(GError) cause = NULL;
    gsize count = 0;

    g_key_file_set_value(file, "group", "key", given.text);
    g_auto(GStrv) items = g_key_file_get_string_list(file, "group", "key", &count, &cause);
    if (cause) {
        fail_at(error, given.place, "%s holds a bad \\ escape, or is not UTF-8", key->name);
        return NULL;
    }
    if (count > CONFIG_MAX_LIST_ITEMS) {
        fail_at(error, given.place, "%s has more than the limit of %d items", key->name,
                CONFIG_MAX_LIST_ITEMS);
        return NULL;
    }

    Node *list = node_new(document, NODE_LIST, NULL, given.place);
    for (gsize i = 0; i < count; i++) {
        g_autoptr(GError) flaw = NULL;

        if (!*g_strchug(items[i]))
            continue;
        if (setting_check_item(setting_find(key->target), items[i], &flaw))
            g_ptr_array_add(list->children, node_new(document, NODE_SCALAR, items[i], given.place));
        else
            warn_at(given.place, "ignoring an item: %s %s", key->name, flaw->message);
    }
    return list;
}

static char *clamp_number(const OldKey *key, const char *word, Place place)
{
    const struct preload_option *option = &setting_find(key->target)->option;
    gint64 number = 0;

    if (!g_ascii_string_to_signed(word, 10, G_MININT64, G_MAXINT64, &number, NULL))
        return g_strdup(word); /* to be refused with its cause */
    /* No processes meant one read at a time, whereas a depth of 0 means "choose". */
    if (key->form == OLD_PROCESSES)
        number = MAX(number, 1);

    double most = value_has_range(option) ? option->max : G_MAXINT32;
    double clamped = CLAMP((double)number, option->min, most);
    if (clamped != (double)number)
        warn_at(place, "%s is out of range: using %.0f", key->name, clamped);
    return value_format_number(clamped);
}

static Node *convert(Document *document, const OldKey *key, Given given, GError **error)
{
    static const char *const orders[] = {"none", "path", "inode", "block"};

    if (key->form == OLD_PREFIXES)
        return convert_prefixes(document, key, given, error);

    /* GKeyFile ignores what follows a number, and people put comments there. */
    g_autofree char *word = g_strndup(given.text, strcspn(given.text, " \t"));
    if (key->form == OLD_WORD)
        return node_new(document, NODE_SCALAR, word, given.place);
    if (key->form != OLD_SORT) {
        g_autofree char *number = clamp_number(key, word, given.place);
        return node_new(document, NODE_SCALAR, number, given.place);
    }

    guint64 strategy = 0;
    if (g_ascii_string_to_unsigned(word, 10, 0, G_N_ELEMENTS(orders) - 1, &strategy, NULL))
        return node_new(document, NODE_SCALAR, orders[strategy], given.place);
    fail_at(error, given.place, "%s must be 0 (none), 1 (path), 2 (inode) or 3 (block)", key->name);
    return NULL;
}

/* Where the value of `name` is kept in `map`; a new one is an empty map. */
static Node **find_slot(Document *document, Node *map, const char *name, Place place)
{
    guint entry = 0;

    while (entry < map_length(map) && !g_str_equal(map_key(map, entry)->text, name))
        entry++;
    if (entry == map_length(map)) {
        g_ptr_array_add(map->children, node_new(document, NODE_SCALAR, name, place));
        g_ptr_array_add(map->children, node_new(document, NODE_MAP, NULL, place));
    }
    return (Node **)&map->children->pdata[2 * (gsize)entry + 1];
}

static void put(Document *document, const char *target, Node *value)
{
    g_auto(GStrv) names = g_strsplit(target, ".", -1);
    Node **slot = &document->root;

    for (char **name = names; *name; name++)
        slot = find_slot(document, *slot, *name, value->place);
    *slot = value;
}

gboolean keyfile_read(Document *document, GError **error)
{
    g_autofree char *text = g_strdup(document->text);
    Given given[G_N_ELEMENTS(old_keys)];
    Place top = {document, 1, 1};

    for (gsize i = 0; i < G_N_ELEMENTS(old_keys); i++)
        given[i] = (Given){old_keys[i].default_value, top};
    if (!read_lines(document, text, given, error))
        return FALSE;

    document->root = node_new(document, NODE_MAP, NULL, top);
    for (gsize i = 0; i < G_N_ELEMENTS(old_keys); i++) {
        if (!given[i].text)
            continue;
        Node *value = convert(document, &old_keys[i], given[i], error);
        if (!value)
            return FALSE;
        put(document, old_keys[i].target, value);
    }
    return TRUE;
}
