#include "scan/menu.h"

#include <pwd.h>
#include <string.h>
#include <unistd.h>

#include "catalog/paths.h"
#include "command.h"
#include "identity.h"
#include "scan/places.h"

#define GROUP G_KEY_FILE_DESKTOP_GROUP
/* Users can make files and folders without end. A large desktop has a few hundred entries. */
#define MAX_FILES 4096
#define MAX_ENTRY_BYTES (256 << 10)
#define MAX_ENVIRONMENT_BYTES (128 << 10)
#define MAX_NAMES 32
#define MAX_NAME_CHARACTERS 80

typedef struct {
    char *id;
    char *name, *plain_name; /* in the user's language, and in none */
    char *program;           /* that it starts; NULL if that cannot be told */
    guint words;             /* of its command */
    gboolean has_operand;    /* the program is told what to run or open, as `flatpak run` is */
} MenuEntry;

struct Menu {
    GArray *entries;
    char *signature; /* of all that they depend on */
};

/* Whose view of the files and environment is taken. */
typedef struct {
    const HostFs *hostfs;
    Claimant claimant;
    GStrv environment;
    const char *locale; /* may be NULL */
} Reader;

static void entry_clear(gpointer data)
{
    MenuEntry *entry = data;

    g_free(entry->id);
    g_free(entry->name);
    g_free(entry->plain_name);
    g_free(entry->program);
}

Menu *menu_new(void)
{
    Menu *menu = g_new0(Menu, 1);

    menu->entries = g_array_new(FALSE, FALSE, sizeof(MenuEntry));
    g_array_set_clear_func(menu->entries, entry_clear);
    return menu;
}

void menu_free(Menu *menu)
{
    g_array_unref(menu->entries);
    g_free(menu->signature);
    g_free(menu);
}

static const char *variable(const Reader *reader, const char *name, const char *fallback)
{
    const char *value = g_environ_getenv(reader->environment, name);

    return value && *value ? value : fallback;
}

/* ---- Reading entries ---- */

/* Names the command's app as the scanners will when it runs. */
static void read_command(const Reader *reader, char **words, MenuEntry *entry)
{
    g_auto(GStrv) folders = g_strsplit(variable(reader, "PATH", "/usr/bin:/bin"), ":", -1);
    g_autofree char *program = NULL;
    g_autofree char *executed = NULL;
    FileFacts facts;

    while (words[1] && (g_str_equal(path_name(*words), "env") || strchr(*words, '=')))
        words++;
    for (guint i = 0; !program && folders[i]; i++) {
        g_free(executed);
        executed = g_build_filename(**words == '/' ? "/" : folders[i], *words, NULL);
        program = claim_find(&reader->claimant, executed, &facts);
    }
    if (!program)
        return;

    Invocation invocation = {program,           facts.owner, reader->claimant.invocation->uid,
                             path_name(*words), words,       "/",
                             executed};
    g_autofree char *name = identity_name(reader->claimant.view, &invocation);
    gboolean is_itself = g_str_equal(name, program);
    entry->words = g_strv_length(words);
    entry->has_operand = is_itself && words[1] && !strchr("-%", *words[1]);
    if (!is_itself || !command_is_interpreter(program))
        entry->program = g_steal_pointer(&name);
}

static char *read_name(GKeyFile *file, const char *locale)
{
    g_autofree char *name = g_key_file_get_locale_string(file, GROUP, "Name", locale, NULL);

    if (!name || !*g_strstrip(name))
        return NULL;
    return g_utf8_substring(name, 0, MIN(g_utf8_strlen(name, -1), MAX_NAME_CHARACTERS));
}

static void read_entry(const Reader *reader, const char *path, GArray *entries)
{
    g_autofree char *text = claim_read_file(&reader->claimant, path, MAX_ENTRY_BYTES);
    g_autoptr(GKeyFile) file = g_key_file_new();
    g_auto(GStrv) words = NULL;

    if (!text ||
        !g_key_file_load_from_data(file, text + (g_str_has_prefix(text, "\xef\xbb\xbf") ? 3 : 0),
                                   -1, G_KEY_FILE_KEEP_TRANSLATIONS, NULL) ||
        g_key_file_get_boolean(file, GROUP, "NoDisplay", NULL) ||
        g_key_file_get_boolean(file, GROUP, "Hidden", NULL))
        return;

    g_autofree char *command = g_key_file_get_string(file, GROUP, "Exec", NULL);
    MenuEntry entry = {g_strndup(path_name(path), strlen(path_name(path)) - strlen(".desktop")),
                       read_name(file, reader->locale), read_name(file, "C")};
    if (command && g_shell_parse_argv(command, NULL, &words, NULL))
        read_command(reader, words, &entry);
    /* The command of a package's entry is that of all packages. */
    if (g_key_file_has_key(file, GROUP, "X-Flatpak", NULL) ||
        g_key_file_has_key(file, GROUP, "X-SnapInstanceName", NULL))
        entry.id[0] = '\0';
    if (entry.plain_name && entry.name)
        g_array_append_val(entries, entry);
    else
        entry_clear(&entry);
}

/* Of two files of one name, the one in the earlier folder hides the other. Subfolders are added to
 * `folders` and read too. */
static void read_folders(const Reader *reader, GPtrArray *folders, GArray *entries)
{
    g_autoptr(GHashTable) seen = g_hash_table_new_full(g_str_hash, g_str_equal, g_free, NULL);

    g_array_set_size(entries, 0);
    for (guint i = 0; i < folders->len; i++) {
        g_autofree char *folder = claim_find_folder(&reader->claimant, folders->pdata[i]);
        g_autoptr(GDir) listing =
            folder && hostfs_may_touch(reader->hostfs, folder) ? g_dir_open(folder, 0, NULL) : NULL;
        for (const char *name;
             listing && g_hash_table_size(seen) < MAX_FILES && (name = g_dir_read_name(listing));) {
            g_autofree char *path = g_build_filename(folders->pdata[i], name, NULL);
            if (!g_hash_table_add(seen, g_strdup(name)))
                continue;
            if (g_str_has_suffix(name, ".desktop"))
                read_entry(reader, path, entries);
            else
                g_ptr_array_add(folders, g_steal_pointer(&path));
        }
    }
}

/* By the XDG Base Directory Specification. A service may know less than its desktop, so the usual
 * places, and the daemon's own, are added to those that the process names. */
static GPtrArray *list_folders(const Reader *reader)
{
    struct passwd account;
    struct passwd *found = NULL;
    char buffer[4096];

    getpwuid_r(reader->claimant.invocation->uid, &account, buffer, sizeof buffer, &found);
    g_autofree char *own = g_build_filename(variable(reader, "HOME", found ? found->pw_dir : "/"),
                                            ".local/share", NULL);
    g_autofree char *daemons = g_strjoinv(":", (GStrv)g_get_system_data_dirs());
    g_autofree char *all = g_strjoin(":", variable(reader, "XDG_DATA_HOME", own),
                                     variable(reader, "XDG_DATA_DIRS", ""),
                                     "/usr/local/share:/usr/share", daemons, NULL);
    g_auto(GStrv) bases = g_strsplit(all, ":", -1);
    GPtrArray *folders = g_ptr_array_new_with_free_func(g_free);

    for (guint i = 0; bases[i]; i++) {
        if (bases[i][0] == '/')
            g_ptr_array_add(folders, g_build_filename(bases[i], "applications", NULL));
    }
    return folders;
}

static void refresh(Menu *menu, const Reader *reader, GPtrArray *folders)
{
    g_autoptr(GString) signature = g_string_new(NULL);

    g_string_printf(signature, "%u %s %s", reader->claimant.invocation->uid, reader->locale,
                    variable(reader, "PATH", ""));
    for (guint i = 0; i < folders->len; i++) {
        FileFacts facts;
        g_autofree char *folder = claim_find(&reader->claimant, folders->pdata[i], &facts);
        if (folder)
            g_string_append_printf(signature, " %s %f", folder, facts.changed_s);
    }
    if (g_strcmp0(menu->signature, signature->str) == 0)
        return;
    g_free(menu->signature);
    menu->signature = g_strdup(signature->str);
    read_folders(reader, folders, menu->entries);
}

/* ---- Choosing among them ---- */

/* A unit is app-[LAUNCHER-]ID[-RANDOM].scope, or app-[LAUNCHER-]ID[@RANDOM].service. */
static gboolean unit_names(const char *unit, const char *id)
{
    for (const char *dash = unit; unit && *id && (dash = strchr(dash + 1, '-'));) {
        const char *rest = g_str_has_prefix(dash + 1, id) ? dash + 1 + strlen(id) : "";
        if (*rest && (*rest == '@' || (strchr("-.", *rest) && !strchr(rest + 1, '-') &&
                                       strchr(rest, '.') == strrchr(rest, '.'))))
            return TRUE;
    }
    return FALSE;
}

/* Shortens a title to the first words that it shares with a name. It may become empty. */
static void keep_shared_words(char *title, const char *name)
{
    gsize length = 0;

    for (gsize i = 0; i == 0 || (title[i - 1] && title[i - 1] == name[i - 1]); i++) {
        if (strchr(" ", title[i]) && strchr(" ", name[i]))
            length = i;
    }
    title[length] = '\0';
}

/* "LibreOffice Writer" and "LibreOffice Calc" make "LibreOffice". A browser has nothing in common
 * with its web apps, and goes by the entry with the shortest command. */
static GStrv name_entries(const GPtrArray *entries)
{
    g_autoptr(GStrvBuilder) names = g_strv_builder_new();
    const MenuEntry *plainest = entries->pdata[0];
    g_autofree char *shared = g_strdup(plainest->name);

    for (guint i = 0; i < entries->len; i++) {
        const MenuEntry *entry = entries->pdata[i];
        keep_shared_words(shared, entry->name);
        plainest = entry->words < plainest->words ? entry : plainest;
    }
    g_strv_builder_add(names, *shared ? shared : plainest->name);
    for (guint i = 0; i < MIN(entries->len, MAX_NAMES); i++) {
        const MenuEntry *entry = entries->pdata[i];
        g_strv_builder_add(names, entry->name);
        if (!g_str_equal(entry->name, entry->plain_name))
            g_strv_builder_add(names, entry->plain_name);
    }
    return g_strv_builder_end(names);
}

GStrv menu_find_names(Menu *menu, const HostFs *hostfs, const MenuQuery *query)
{
    g_autoptr(View) view = view_new(hostfs, query->pid);
    g_auto(GStrv) environment = claim_read_words(view, "environ", MAX_ENVIRONMENT_BYTES);
    g_autoptr(View) host = view_new(hostfs, getpid());
    g_autofree char *package_folder = NULL;
    g_autofree char *package = path_package(query->program, &package_folder);
    g_autofree char *unit =
        query->is_first_in_unit ? place_read_app_unit(hostfs->proc_root, query->pid) : NULL;
    Invocation invocation = {.uid = query->uid};
    Reader reader = {hostfs, {environment[0] && !package ? view : host, &invocation}, environment};
    g_autoptr(GPtrArray) folders = list_folders(&reader);
    g_autoptr(GPtrArray) found = g_ptr_array_new();

    reader.locale = variable(&reader, "LC_ALL",
                             variable(&reader, "LC_MESSAGES", variable(&reader, "LANG", "C")));
    if (package) {
        g_ptr_array_set_size(folders, 0);
        g_ptr_array_add(folders, g_build_filename(package_folder, "meta/gui", NULL));
        g_ptr_array_add(folders,
                        g_build_filename(package_folder, "export/share/applications", NULL));
        g_ptr_array_add(folders,
                        g_build_filename(package_folder, "files/share/applications", NULL));
    }
    refresh(menu, &reader, folders);

    for (guint i = 0; i < menu->entries->len; i++) {
        MenuEntry *entry = &g_array_index(menu->entries, MenuEntry, i);
        gboolean is_its_program = g_strcmp0(entry->program, query->program) == 0;
        if (package || (is_its_program && !entry->has_operand) ||
            ((is_its_program || !entry->program) && unit_names(unit, entry->id) &&
             !command_is_interpreter(query->program)))
            g_ptr_array_add(found, entry);
    }
    return found->len > 0 ? name_entries(found) : g_strdupv((char *[]){package, NULL});
}
